//! Random transactions, and running them on the record.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use sto_core::{Commit, Options, TItem, TObject, TxError, TxResult, Txn, fail, try_atomically};

use super::Rng;
use super::erased::{Model, Object, Op, Output};
use super::fragile::{Fuse, Injected};
use super::history::{Entry, Event, Fate, tick};
use super::search::reject;

/// A transaction that takes this long is taken to be stuck.
const STUCK: Duration = Duration::from_secs(60);

enum Step {
    Do(Op),
    /// Lets other threads in.
    Pause,
    /// The first branch of an `or_else`, and the second if the first is to retry.
    OrElse(Vec<Self>, Option<Vec<Self>>),
    Nested {
        steps: Vec<Self>,
        fails: bool,
    },
}

#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Commit,
    /// The first attempt restarts, and a later one commits.
    Restart,
    Fail,
    Panic,
    /// The first two attempts lose before they do anything, so that the third is a snapshot.
    LookBack,
}

/// A transaction to run.
pub(super) struct Plan {
    /// What to do in its place, if the subject can do that outside a transaction.
    outside: Option<Op>,
    steps: Vec<Step>,
    ending: Ending,
    opaque: bool,
    escalate_after: Option<u32>,
    /// Whether the closure ignores an `Abort` and carries on.
    careless: bool,
    /// Whether each operation meets panics, which the closure catches before it tries again.
    stubborn: bool,
    /// What to light as the closure returns.
    commit_fuse: Option<Fuse>,
}

/// What surrounds a transaction.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Setting {
    Alone,
    Concurrent,
    /// Concurrent, among so many that operations without a hint would make the search too wide.
    Crowded,
}

fn draw_steps(subject: &dyn Object, rng: &mut Rng, setting: Setting, depth: u32) -> Vec<Step> {
    let most = if depth == 0 && rng.one_in(12) { 16 } else { 4 };
    let inner = |rng: &mut Rng| draw_steps(subject, rng, setting, depth + 1);
    let mut steps = Vec::new();
    for _ in 0..=rng.below(most) {
        steps.push(match rng.below(if setting == Setting::Alone { 8 } else { 20 }) {
            0 if depth < 2 => Step::OrElse(inner(rng), (!rng.one_in(3)).then(|| inner(rng))),
            1 if depth < 2 => Step::Nested { steps: inner(rng), fails: !rng.one_in(3) },
            _ => Step::Do(subject.draw(rng)),
        });
        if setting != Setting::Alone && rng.one_in(8) {
            steps.push(Step::Pause);
        }
    }
    steps
}

/// Whether `op` would write nothing, in the present state.
fn writes_nothing(subject: &dyn Object, op: &Op) -> bool {
    let Err(nothing) = try_atomically::<Infallible, _>(|tx| {
        subject.apply(tx, op)?;
        fail(tx.is_read_only())
    });
    nothing
}

impl Plan {
    pub(super) fn draw(subject: &dyn Object, rng: &mut Rng, setting: Setting) -> Self {
        Self {
            outside: (setting != Setting::Crowded && rng.one_in(4)).then(|| subject.draw(rng)),
            steps: draw_steps(subject, rng, setting, 0),
            ending: match rng.below(20) {
                0 | 1 => Ending::Fail,
                2 => Ending::Restart,
                3 => Ending::Panic,
                _ => Ending::Commit,
            },
            opaque: !rng.one_in(5),
            escalate_after: rng.one_in(16).then(|| rng.below(2) as u32),
            careless: rng.one_in(8),
            stubborn: false,
            commit_fuse: None,
        }
    }

    /// A transaction for one thread, whose operations, and perhaps whose commit, meet panics.
    pub(super) fn stubborn(subject: &dyn Object, rng: &mut Rng) -> Self {
        let commit_fuse = rng.one_in(3).then(|| Fuse::panic_after(rng.below(12)));
        Self {
            outside: None,
            stubborn: true,
            commit_fuse,
            ..Self::draw(subject, rng, Setting::Alone)
        }
    }

    /// A plain transaction that is long enough to see much of the state.
    pub(super) fn probe(subject: &dyn Object, rng: &mut Rng) -> Self {
        Self::plain((0..12).map(|_| Step::Do(subject.draw(rng))).collect())
    }

    /// A plain transaction that does `ops`.
    pub(super) fn of(ops: Vec<Op>) -> Self {
        Self::plain(ops.into_iter().map(Step::Do).collect())
    }

    /// Random steps for [`walk`](Self::walk), with scopes among them.
    pub(super) fn script(subject: &dyn Object, rng: &mut Rng) -> Self {
        Self::plain(draw_steps(subject, rng, Setting::Alone, 0))
    }

    /// A short transaction that commits, or one operation outside a transaction.
    pub(super) fn rival(subject: &dyn Object, rng: &mut Rng) -> Self {
        let ops = (0..=rng.below(2)).map(|_| subject.draw(rng)).collect();
        Self { outside: rng.one_in(3).then(|| subject.draw(rng)), ..Self::of(ops) }
    }

    /// A slow transaction that goes on as a snapshot. Its operations only read, as things stand now.
    pub(super) fn reader(subject: &dyn Object, rng: &mut Rng) -> Self {
        let reads = (0..12).map(|_| subject.draw(rng)).filter(|op| writes_nothing(subject, op));
        let steps = reads.flat_map(|op| [Step::Pause, Step::Do(op)]).collect();
        Self { ending: Ending::LookBack, ..Self::plain(steps) }
    }

    /// Runs it where nothing else writes, and returns its last attempt and the model after that.
    pub(super) fn run_on(&self, subject: &dyn Object, model: &Model) -> (Event, Model) {
        let mut events = Vec::new();
        self.run(subject, &mut events);
        let event = events.pop().expect("the transaction has run");
        let after = if event.takes_effect() { event.replay(model) } else { Ok(model.clone()) };
        let after = after.unwrap_or_else(|wrong| {
            reject(format!("in {event} the model refuses {wrong} at {model:?}"))
        });
        (event, after)
    }

    fn plain(steps: Vec<Step>) -> Self {
        Self {
            outside: None,
            steps,
            ending: Ending::Commit,
            opaque: true,
            escalate_after: None,
            careless: false,
            stubborn: false,
            commit_fuse: None,
        }
    }

    /// Runs it, and adds each attempt to `events`.
    ///
    /// Returns an operation outside a transaction that met an injected panic, and so is in doubt.
    pub(super) fn run(&self, subject: &dyn Object, events: &mut Vec<Event>) -> Option<&Op> {
        if let Some(op) = &self.outside {
            let start = tick();
            let Some(output) = survive(|| subject.apply_outside(op)) else { return Some(op) };
            if let Some(output) = output {
                let entries = vec![Entry::Did(subject.copy(op), output)];
                events.push(Event { start, end: tick(), hint: None, fate: Fate::Outside, entries });
                return None;
            }
        }
        self.transact(subject, events);
        None
    }

    /// Takes the steps in `tx`, and adds what they saw to `entries`.
    pub(super) fn walk<'tx>(
        &self,
        subject: &'tx dyn Object,
        tx: &Txn<'tx>,
        entries: &mut Vec<Entry>,
    ) -> TxResult<()> {
        let (entries, doomed) = (RefCell::new(entries), Cell::new(false));
        Walk { subject, entries, careless: self.careless, stubborn: self.stubborn, doomed }
            .steps(tx, &self.steps)
    }

    /// Takes the steps and then the ending, as the transaction's `number`th attempt.
    fn attempt<'tx>(
        &self,
        subject: &'tx dyn Object,
        tx: &Txn<'tx>,
        witness: &'tx Witness,
        number: usize,
        entries: &mut Vec<Entry>,
    ) -> Result<(), TxError<()>> {
        if self.ending == Ending::LookBack && number <= 2 {
            return Err(tx.conflict(witness).into());
        }
        self.walk(subject, tx, entries)?;
        match self.ending {
            Ending::Fail => return fail(()),
            Ending::Panic => resume_unwind(Box::new(Injected)),
            Ending::Restart if number == 1 => tx.restart()?,
            _ if tx.is_read_only() => {}
            _ => tx.item(witness, ()).set_write(()),
        }
        self.commit_fuse.into_iter().for_each(Fuse::light);
        Ok(())
    }

    fn transact(&self, subject: &dyn Object, events: &mut Vec<Event>) {
        let options = Options::new().opaque(self.opaque).timeout(STUCK);
        let options = self.escalate_after.map_or(options, |losses| options.escalate_after(losses));
        let lost = if self.opaque { Fate::Aborted } else { Fate::AbortedWithoutOpacity };
        let (first, commits, witness) = (events.len(), &Cell::new(0), &Witness::default());
        let mut left = tick();
        let outcome = survive(|| {
            options.try_run(|tx| {
                let now = tick();
                events[first..].last_mut().into_iter().for_each(|earlier| earlier.end = now);
                // A snapshot takes its moment before its closure starts, and after the last one ended.
                let start = if tx.is_snapshot() { left } else { now };
                events.push(Event { start, end: now, hint: None, fate: lost, entries: vec![] });
                let attempts = events.len() - first;
                let event = events.last_mut().expect("it was just added");
                tx.on_commit(|| commits.set(commits.get() + 1));
                let result = self.attempt(subject, tx, witness, attempts, &mut event.entries);
                left = tick();
                result
            })
        });
        if self.stubborn {
            Fuse::put_out();
        }
        let (end, commits) = (tick(), commits.get());
        let expected = match outcome {
            Some(Ok(result)) => u32::from(result.is_ok()),
            Some(Err(_)) => panic!("a transaction was still waiting or aborting after {STUCK:?}"),
            // A destructor can panic after the commit.
            None => commits.min(1),
        };
        assert_eq!(commits, expected, "`on_commit` hooks ran the wrong number of times");
        let last = events[first..].last_mut().expect("the closure has run");
        last.end = end;
        if commits == 1 {
            last.fate = Fate::Committed;
            last.hint = Some(witness.0.load(Relaxed)).filter(|&hint| hint > last.start);
        } else {
            last.fate = Fate::Failed;
        }
    }
}

/// The result of `f`, or `None` if a panic of the kit's own ended it.
pub(super) fn survive<R>(f: impl FnOnce() -> R) -> Option<R> {
    match catch_unwind(AssertUnwindSafe(f)) {
        Ok(result) => Some(result),
        Err(panic) if panic.is::<Injected>() => None,
        Err(panic) => resume_unwind(panic),
    }
}

/// One attempt's way through a plan.
struct Walk<'a, 'tx> {
    subject: &'tx dyn Object,
    entries: RefCell<&'a mut Vec<Entry>>,
    careless: bool,
    stubborn: bool,
    /// Whether an `Abort` was ignored. Nothing is promised about the outputs that follow one.
    doomed: Cell<bool>,
}

impl<'tx> Walk<'_, 'tx> {
    fn note(&self, entry: Entry) {
        if !self.doomed.get() {
            self.entries.borrow_mut().push(entry);
        }
    }

    fn steps(&self, tx: &Txn<'tx>, steps: &[Step]) -> TxResult<()> {
        steps.iter().try_for_each(|step| match self.step(tx, step) {
            Err(_) if self.careless => {
                self.doomed.set(true);
                Ok(())
            }
            outcome => outcome,
        })
    }

    fn scope(&self, tx: &Txn<'tx>, steps: &[Step], undone: bool) -> TxResult<()> {
        self.note(Entry::Open);
        self.steps(tx, steps)?;
        self.note(if undone { Entry::Undo } else { Entry::Keep });
        Ok(())
    }

    /// Tries the operation with a panic at later and later calls, until it makes too few to meet one.
    ///
    /// No failed try is recorded, so the model refuses whatever one leaves behind.
    fn persist(&self, tx: &Txn<'tx>, op: &Op) -> TxResult<Output> {
        let attempt = || {
            if self.subject.is_indivisible(op) {
                return self.subject.apply(tx, op);
            }
            let Ok(output) = tx.nested::<_, Infallible>(|tx| Ok(self.subject.apply(tx, op)?))?;
            Ok(output)
        };
        let mut calls = 0;
        loop {
            Fuse::panic_after(calls).light();
            let outcome = survive(attempt);
            Fuse::put_out();
            match outcome {
                Some(output) => return output,
                None => calls += 1 + calls / 8,
            }
        }
    }

    fn step(&self, tx: &Txn<'tx>, step: &Step) -> TxResult<()> {
        match step {
            Step::Do(op) if self.stubborn => {
                self.note(Entry::Did(self.subject.copy(op), self.persist(tx, op)?))
            }
            Step::Do(op) => {
                self.note(Entry::Did(self.subject.copy(op), self.subject.apply(tx, op)?))
            }
            Step::Pause => std::thread::yield_now(),
            Step::OrElse(first, second) => tx.or_else(
                |tx| {
                    self.scope(tx, first, second.is_some())?;
                    tx.wait_until(second.is_none())
                },
                |tx| self.steps(tx, second.as_ref().expect("an operation called `retry`")),
            )?,
            Step::Nested { steps, fails } => {
                let outcome = tx.nested(|tx| {
                    self.scope(tx, steps, *fails)?;
                    if *fails { Err(TxError::User(())) } else { Ok(()) }
                })?;
                assert_eq!(outcome.is_err(), *fails, "a nested scope returned the wrong result");
            }
        }
        Ok(())
    }
}

/// A transaction's last write, which notes when the commit had taken its locks.
///
/// Relaxed: one thread uses it.
#[derive(Default)]
struct Witness(AtomicU64);

impl TObject for Witness {
    type Key = ();
    type Write = ();
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        self.0.store(tick(), Relaxed);
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
