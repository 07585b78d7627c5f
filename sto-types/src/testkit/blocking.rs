//! Finds users' code that runs under a lock for which a commit waits.
//!
//! A `Clone` that loads a box waits while a commit has the box locked. If the datatype calls it under a
//! lock of its own, and the same commit waits for that lock, both wait for ever. So one thread stalls
//! inside a call on a `Fragile` until a rival's commit has locked a version, and then waits for the
//! version as a load would, but not for ever.

use std::cell::RefCell;
use std::panic::resume_unwind;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU8};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use sto_core::{Backoff, Commit, Options, TItem, TObject, Version, fail};

use super::Rng;
use super::erased::{Make, Object, Op};
use super::fragile::{Fuse, Ledger};
use super::search::reject;

/// How long the rival has to reach its commit. Its closure may rightly be waiting for the stalled call.
const HEAD_START: Duration = Duration::from_millis(1);
/// A commit that keeps its locks for this long is taken to be waiting for the stalled call.
const DEADLOCK: Duration = Duration::from_secs(5);
/// The operations that are stalled on one object, and the most calls of each.
const OPERATIONS: u64 = 4;
const CALLS: u64 = 6;

const IDLE: u8 = 0;
const RUNNING: u8 = 1;
/// The rival has locked the gate, or has ended without doing so.
const ARRIVED: u8 = 2;

/// Stands for the box that the stalled call loads and the rival writes.
///
/// SeqCst: each flag pairs with the other thread's accesses to it.
struct Gate {
    version: Version,
    rival: AtomicU8,
    start: mpsc::Sender<()>,
    deadlocked: AtomicBool,
}

thread_local! {
    static GATE: RefCell<Option<Arc<Gate>>> = const { RefCell::new(None) };
}

/// Waits until `done`, for at most `limit`, and says whether it came to that.
pub(super) fn within(limit: Duration, mut done: impl FnMut() -> bool) -> bool {
    let (start, mut backoff) = (Instant::now(), Backoff::new());
    while !done() {
        if start.elapsed() > limit {
            return false;
        }
        backoff.snooze();
    }
    true
}

/// What the stalled call does.
fn stall() {
    let gate = GATE.take().expect("the gate is set before the fuse is lit");
    _ = gate.start.send(());
    within(DEADLOCK, || gate.rival.load(SeqCst) != IDLE);
    within(HEAD_START, || gate.rival.load(SeqCst) == ARRIVED);
    let opened = within(DEADLOCK, || gate.version.try_stamp().is_some());
    gate.deadlocked.store(!opened, SeqCst);
}

/// Stalls the first few calls of a few operations, each against a rival's commit.
pub(super) fn stall_calls(make: Make, seed: u64) {
    let mut rng = Rng::new(seed);
    let (subject, _) = make(&mut rng);
    for _ in 0..OPERATIONS {
        let op = subject.draw(&mut rng);
        for calls in 0..CALLS {
            let rival = Vec::from_iter((0..4).map(|_| subject.draw(&mut rng)));
            if !stall_call(&*subject, &op, calls, rival) {
                break;
            }
        }
    }
}

/// Returns whether the operation made more than `calls` calls.
fn stall_call(subject: &dyn Object, op: &Op, calls: u64, rival: Vec<Op>) -> bool {
    let (start, started) = mpsc::channel();
    let (version, deadlocked) = (Version::new(), AtomicBool::new(false));
    let gate = &Arc::new(Gate { version, rival: AtomicU8::new(IDLE), start, deadlocked });
    let (once, ledger) = (Options::new().max_attempts(1).timeout(4 * DEADLOCK), Ledger::current());
    let (stalled, rival) = thread::scope(|scope| {
        let other = scope.spawn(move || {
            _ = started.recv();
            gate.rival.store(RUNNING, SeqCst);
            _ = ledger.record(|| {
                once.run(|tx| {
                    tx.item(&**gate, ()).set_write(());
                    rival.iter().try_for_each(|op| subject.apply(tx, op).map(drop))
                })
            });
            gate.rival.store(ARRIVED, SeqCst);
            rival
        });
        let mut stalled = false;
        // The rival runs in any case, and must be let go even if the operation panics.
        let release = Release(gate);
        _ = once.try_run(|tx| {
            GATE.set(Some(gate.clone()));
            Fuse { calls, drops: false, action: stall }.light();
            let output = subject.apply(tx, op);
            stalled = Fuse::put_out();
            fail::<(), _>(output.map(drop)?)
        });
        drop(release);
        (stalled, other.join().unwrap_or_else(|panic| resume_unwind(panic)))
    });
    if gate.deadlocked.load(SeqCst) {
        reject(format!(
            "the commit of {rival:?} kept its locks while it waited for call {} of a `Fragile` in \
             {op:?}, so the two would deadlock if that call loaded a box that the commit writes",
            calls + 1
        ));
    }
    stalled
}

struct Release<'a>(&'a Gate);

impl Drop for Release<'_> {
    fn drop(&mut self) {
        GATE.take();
        _ = self.0.start.send(());
    }
}

impl TObject for Gate {
    type Key = ();
    type Write = ();
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        let locked = commit.lock(&self.version).is_some();
        self.rival.store(ARRIVED, SeqCst);
        locked
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
