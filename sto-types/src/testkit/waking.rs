//! Finds lost wake-ups.
//!
//! Random scripts end in `retry`, and sleep as futures on the one thread that also runs the commits. A
//! commit wakes its sleepers before it returns, so the check waits for nothing: after each commit, every
//! script that still sleeps must have outputs that the model still gives.

use std::cell::RefCell;
use std::convert::Infallible;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Wake, Waker};

use sto_core::{TxError, atomically_async, fail, try_atomically};

use super::Rng;
use super::erased::{Make, Model, Object, Op};
use super::history::{Entry, replay};
use super::plan::Plan;
use super::search::reject;

/// The scripts that sleep at once, and the transactions that run meanwhile.
const SLEEPERS: usize = 12;
const COMMITS: usize = 64;
/// How many operations are tried in search of one that sees another's write.
const CANDIDATES: usize = 10;

/// SeqCst: a commit of another test's may raise it too, needlessly.
#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

/// A transaction that has run its script and retried.
struct Sleeper<'a> {
    /// Dropping it ends the sleep.
    _future: Pin<Box<dyn Future<Output = Infallible> + 'a>>,
    seen: Rc<RefCell<Vec<Entry>>>,
    woken: Arc<Woken>,
}

impl<'a> Sleeper<'a> {
    fn new(subject: &'a dyn Object, script: Plan) -> Self {
        /// A script of blind writes observes nothing, and could not retry without this to watch.
        static SILENT: u8 = 0;
        let (seen, woken) = (Rc::new(RefCell::new(Vec::new())), Arc::new(Woken::default()));
        let record = seen.clone();
        let mut future = Box::pin(atomically_async(move |tx| {
            let mut seen = record.borrow_mut();
            seen.clear();
            script.walk(subject, tx, &mut seen)?;
            tx.watch(&SILENT, 0);
            tx.retry()
        }));
        _ = future.as_mut().poll(&mut Context::from_waker(&Waker::from(woken.clone())));
        Self { _future: future, seen, woken }
    }

    /// A transaction that commits the script's operations, and so is likely to change their outputs.
    fn echo(&self, subject: &dyn Object) -> Plan {
        let copy = |entry: &Entry| match entry {
            Entry::Did(op, _) => Some(subject.copy(op)),
            _ => None,
        };
        Plan::of(self.seen.borrow().iter().filter_map(copy).collect())
    }

    fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    /// The script's text and its first wrong output, if `model` would not give it its outputs.
    fn outdated_by(&self, model: &Model) -> Option<(String, String)> {
        let seen = self.seen.borrow();
        let wrong = replay(&seen, model).err()?;
        Some((seen.iter().map(|entry| format!(" {entry}")).collect(), wrong.to_string()))
    }
}

/// A write, and an operation whose output shows it. Chance alone seldom draws two on one key.
///
/// What the second depends on is then partly the transaction's own, which is easy to forget to watch.
fn write_and_read(subject: &dyn Object, model: &Model, rng: &mut Rng) -> Vec<Op> {
    let first = subject.draw(rng);
    let mut candidates = Vec::from_iter((0..CANDIDATES).map(|_| subject.draw(rng)));
    let Err(found) = try_atomically::<Infallible, _>(|tx| {
        let mut after = model.clone();
        if after.accepts(&first, &subject.apply(tx, &first)?) && after != *model {
            for (at, op) in candidates.iter().enumerate() {
                let Err(output) = tx.nested::<Infallible, _>(|tx| fail(subject.apply(tx, op)?))?;
                if !model.clone().accepts(op, &output) {
                    return Err(TxError::User(at));
                }
            }
        }
        fail(0)
    });
    vec![first, candidates.swap_remove(found)]
}

fn draw_script(subject: &dyn Object, model: &Model, rng: &mut Rng) -> Plan {
    match rng.below(4) {
        0 => Plan::of(vec![subject.draw(rng)]),
        1 => Plan::script(subject, rng),
        _ => Plan::of(write_and_read(subject, model, rng)),
    }
}

/// Keeps scripts asleep on one object while transactions change it.
pub(super) fn wake_sleepers(make: Make, seed: u64) {
    let mut rng = Rng::new(seed);
    let (subject, mut model) = make(&mut rng);
    let subject = &*subject;
    let mut sleepers = Vec::new();
    for _ in 0..COMMITS {
        while sleepers.len() < SLEEPERS {
            let sleeper = Sleeper::new(subject, draw_script(subject, &model, &mut rng));
            if let Some((script, wrong)) = sleeper.outdated_by(&model) {
                reject(format!("in{script} the model refuses {wrong} at {model:?}"));
            }
            sleepers.push(sleeper);
        }
        let rival = match rng.one_in(2) {
            true => sleepers[SLEEPERS - 1].echo(subject),
            false => Plan::rival(subject, &mut rng),
        };
        let (event, after) = rival.run_on(subject, &model);
        let before = std::mem::replace(&mut model, after);
        sleepers.retain(|sleeper| !sleeper.is_woken());
        if let Some((script, wrong)) = sleepers.iter().find_map(|it| it.outdated_by(&model)) {
            reject(format!(
                "a wake-up was lost\n  A transaction did this and retried:{script}\n  \
                 It slept through {event}\n  That took the model from {before:?} to {model:?}, \
                 which refuses {wrong}"
            ));
        }
        // Scripts that nothing can wake would otherwise fill every place.
        sleepers.drain(..sleepers.len().saturating_sub(SLEEPERS - 2));
    }
}
