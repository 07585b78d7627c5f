//! Scripted interleavings, and values that report what happens to them.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use sto_types::{TBox, TxResult, Txn, atomically};

/// Escalation, statistics and pins are shared by the process, so the tests take turns.
pub fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `f` to its end on another thread, which has exited when this returns.
pub fn elsewhere<R: Send>(f: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|scope| scope.spawn(f).join().unwrap())
}

/// Counts a transaction's attempts, and lets another thread into the first.
#[derive(Default)]
pub struct Script(Cell<u32>);

impl Script {
    pub fn interrupt(&self, f: impl FnOnce() + Send) {
        if self.0.replace(self.0.get() + 1) == 0 {
            elsewhere(f);
        }
    }

    /// How many attempts reached `interrupt`.
    pub fn attempts(&self) -> u32 {
        self.0.get()
    }
}

pub type Operation<S> = for<'tx> fn(&Txn<'tx>, &'tx S) -> TxResult<()>;

/// Whether a writing transaction that did `first` runs again because `second` commits meanwhile.
pub fn conflicts<S: Sync>(object: S, first: Operation<S>, second: Operation<S>) -> bool {
    let (script, scratch) = (Script::default(), TBox::new(0));
    atomically(|tx| {
        first(tx, &object)?;
        script.interrupt(|| atomically(|tx| second(tx, &object)));
        scratch.set(tx, 1)
    });
    script.attempts() > 1
}

/// The message with which `f` panics.
pub fn panic_of<R>(f: impl FnOnce() -> R) -> String {
    let panic = catch_unwind(AssertUnwindSafe(f)).err().expect("it should have panicked");
    let text = panic.downcast_ref::<&str>().map(|text| text.to_string());
    text.or_else(|| panic.downcast_ref::<String>().cloned()).unwrap_or_default()
}

/// Waits for another thread, and fails instead of hanging.
pub fn eventually(mut done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Runs a function when it is dropped.
pub struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

pub fn on_drop(f: impl FnOnce() + Send + Sync + 'static) -> OnDrop {
    OnDrop(Some(Box::new(f)))
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|f| f());
    }
}

/// A count that threads share.
#[derive(Clone, Default)]
pub struct Tally(Arc<AtomicUsize>);

impl Tally {
    pub fn bump(&self) -> usize {
        self.0.fetch_add(1, SeqCst) + 1
    }

    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }

    /// A value whose drop is counted.
    pub fn token(&self) -> OnDrop {
        let tally = self.clone();
        on_drop(move || _ = tally.bump())
    }
}

/// Two boxes that every transaction keeps equal.
#[derive(Default)]
pub struct Twins(pub TBox<i64>, pub TBox<i64>);

impl Twins {
    pub fn advance(&self) {
        atomically(|tx| {
            self.0.update(tx, |n| n + 1)?;
            self.1.update(tx, |n| n + 1)
        });
    }
}
