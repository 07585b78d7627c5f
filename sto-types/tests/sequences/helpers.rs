//! What the tests of these types share.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use sto_types::testkit::hostile;
use sto_types::{TxResult, Txn, fail};

/// Enough operations in one transaction that a quadratic cost would never finish.
pub const MANY: u64 = 100_000;

/// Runs `work` on this many threads, each with its number, and returns their results.
pub fn on_threads<R: Send>(count: u64, work: impl Fn(u64) -> R + Sync) -> Vec<R> {
    thread::scope(|scope| {
        let work = &work;
        let start = |number| scope.spawn(move || hostile(number, || work(number)));
        let threads: Vec<_> = (0..count).map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Runs `scope`, and rolls it back.
pub fn undone<'tx, R>(tx: &Txn<'tx>, scope: impl FnOnce(&Txn<'tx>) -> TxResult<R>) -> TxResult<R> {
    tx.nested(|tx| fail::<(), R>(scope(tx)?)).map(Result::unwrap_err)
}

/// What `work` panics with.
pub fn panic_of<R>(work: impl FnOnce() -> R) -> String {
    let panic = catch_unwind(AssertUnwindSafe(work)).err().expect("it should panic");
    let text = panic.downcast_ref::<&str>().map(ToString::to_string);
    text.or(panic.downcast_ref().cloned()).unwrap_or_default()
}
