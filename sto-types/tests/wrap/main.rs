//! Boosting, Proust's strategies and predication.
#![cfg(not(loom))]

mod abstractions;
mod battery;
mod conflicts;
mod counts;
mod locks;
mod maps;
#[path = "../support/mischief.rs"]
mod mischief;
mod queues;
mod soundness;
mod subjects;
#[path = "../support/mod.rs"]
mod support;
mod users_code;

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

/// Waits until `threads` have arrived. Unlike a barrier, it lets a later attempt pass straight through.
fn meet(arrived: &AtomicU32, threads: u32) {
    arrived.fetch_add(1, SeqCst);
    while arrived.load(SeqCst) < threads {
        std::thread::yield_now();
    }
}

/// Has `wait` go to sleep, calls `wake`, and checks that `wait` then finishes.
#[track_caller]
fn wakes<'env>(
    mut wait: impl for<'tx> FnMut(&sto_types::Attempt<'tx, 'env>) -> sto_types::TxResult<bool>,
    wake: impl FnOnce() + Send,
) {
    let (retrying, retried) = std::sync::mpsc::channel();
    std::thread::scope(|scope| {
        scope.spawn(move || retried.recv().map(|()| wake()));
        let patient = sto_types::Options::new().timeout(std::time::Duration::from_secs(30));
        let mut slept = false;
        let outcome = patient.run(|tx| {
            if wait(tx)? {
                return Ok(());
            }
            slept = true;
            let retrying = retrying.clone();
            tx.on_abort(move || _ = retrying.send(()));
            tx.retry()
        });
        drop(retrying);
        assert_eq!((outcome, slept), (Ok(()), true));
    });
}
