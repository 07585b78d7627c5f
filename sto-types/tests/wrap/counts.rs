//! The semaphore, the reference count and the ID generator.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use sto_types::testkit::{Conflict, conflict};
use sto_types::wrap::{NonNegativeCounter, TIdGenerator, TRefCount, TSemaphore};
use sto_types::{Options, TBox, atomically, fail, try_atomically};

use crate::wakes;

#[test]
fn stress_a_semaphore_admits_no_more_than_its_permits() {
    let (semaphore, inside) = (TSemaphore::new(2), AtomicU32::new(0));
    let visit = |_| {
        atomically(|tx| semaphore.acquire(tx));
        let others = inside.fetch_add(1, SeqCst);
        thread::yield_now();
        inside.fetch_sub(1, SeqCst);
        atomically(|tx| semaphore.release(tx));
        others
    };
    thread::scope(|scope| {
        for _ in 0..5 {
            scope.spawn(|| assert!((0..200).map(visit).max() < Some(2)));
        }
    });
    assert_eq!(format!("{semaphore:?}"), "TSemaphore(2)");
}

#[test]
fn a_sleeper_wakes_when_a_permit_comes_and_when_the_last_goes() {
    let semaphore = TSemaphore::new(0);
    let release = || atomically(|tx| semaphore.release(tx));
    wakes(|tx| semaphore.try_acquire(tx), release);
    release();
    wakes(|tx| Ok(!semaphore.try_acquire(tx)?), || atomically(|tx| semaphore.acquire(tx)));
}

#[test]
fn a_decrement_that_was_rolled_back_keeps_its_unit_from_others() {
    let found = conflict(
        || NonNegativeCounter::new(1),
        |count, tx| tx.nested(|tx| fail::<(), _>(count.try_decrement(tx)?)),
        |count, tx| count.try_decrement(tx),
    );
    assert_eq!(found, Conflict::Waits);
}

#[test]
#[should_panic(expected = "over the limit of i64::MAX")]
fn a_count_that_could_overflow_is_refused() {
    TSemaphore::new(u64::MAX);
}

#[test]
fn a_value_is_dropped_only_after_its_last_release_commits() {
    let witness = Arc::new(());
    let shared = TRefCount::new(witness.clone());
    let aborted = try_atomically(|tx| {
        shared.release(tx)?;
        shared.try_acquire(tx)?;
        shared.try_acquire(tx)?;
        fail::<(), _>(())
    });
    assert_eq!((aborted, Arc::strong_count(&witness)), (Err(()), 2));
    atomically(|tx| shared.release(tx).map(|()| assert_eq!(Arc::strong_count(&witness), 2)));
    assert_eq!(Arc::strong_count(&witness), 1);
    assert!(atomically(|tx| Ok(shared.try_acquire(tx)?.is_none())));
    assert!(shared.into_inner().is_none());
}

/// Runs a transaction when it is dropped.
struct Farewell(Arc<TBox<bool>>);

impl Drop for Farewell {
    fn drop(&mut self) {
        self.0.store(true);
    }
}

#[test]
fn an_open_acquire_keeps_the_value_and_its_abort_drops_it() {
    let dropped = Arc::new(TBox::new(false));
    let shared = TRefCount::new(Farewell(dropped.clone()));
    let outcome = sto_types::Options::new().escalate_after(u32::MAX).try_run(|tx| {
        shared.try_acquire(tx)?;
        thread::scope(|scope| _ = scope.spawn(|| atomically(|tx| shared.release(tx))));
        fail::<(), _>(dropped.load())
    });
    assert_eq!((outcome, dropped.load()), (Ok(Err(false)), true));
}

#[test]
#[should_panic(expected = "released a value that has no references")]
fn a_release_too_many_panics() {
    let shared = TRefCount::new(());
    atomically(|tx| shared.release(tx).and(shared.release(tx)));
}

#[test]
fn ids_come_back_after_an_abort_or_a_committed_release() {
    let ids = TIdGenerator::new();
    assert_eq!(try_atomically(|tx| fail::<(), _>(ids.assign(tx)?)), Err(0));
    assert_eq!(atomically(|tx| Ok([ids.assign(tx)?, ids.assign(tx)?])), [0, 1]);
    assert_eq!(try_atomically(|tx| fail::<(), _>(ids.release(tx, 1)?)), Err(()));
    assert_eq!(atomically(|tx| ids.release(tx, 0).and(ids.assign(tx))), 2);
    assert_eq!(atomically(|tx| ids.assign(tx)), 0);
}

#[test]
fn an_id_from_a_scope_that_rolled_back_is_kept_until_the_attempt_ends() {
    let ids = TIdGenerator::new();
    let both =
        atomically(|tx| Ok((tx.nested(|tx| fail::<(), _>(ids.assign(tx)?))?, ids.assign(tx)?)));
    assert_eq!((both, atomically(|tx| ids.assign(tx))), ((Err(0), 1), 0));
}

#[test]
#[should_panic(expected = "released the ID 3, which is not in use")]
fn releasing_an_unused_id_panics() {
    let ids = TIdGenerator::new();
    atomically(|tx| ids.release(tx, 3));
}

#[test]
fn a_sleeper_that_saw_a_live_value_wakes_at_the_last_release() {
    let page = TRefCount::new(1);
    wakes(|tx| Ok(page.try_acquire(tx)?.is_none()), || atomically(|tx| page.release(tx)));
}

#[test]
fn a_sleeper_that_wants_a_low_id_wakes_when_one_is_released_before_or_after_it_sleeps() {
    let ids = TIdGenerator::new();
    let release = || atomically(|tx| ids.release(tx, 0));
    assert_eq!(atomically(|tx| ids.assign(tx)), 0);
    wakes(|tx| Ok(ids.assign(tx)? == 0), release);
    let mut first = true;
    let patient = Options::new().timeout(std::time::Duration::from_secs(30));
    let outcome = patient.run(|tx| {
        let id = ids.assign(tx)?;
        if std::mem::take(&mut first) {
            crate::mischief::elsewhere(release);
        }
        tx.wait_until(id == 0)
    });
    assert_eq!(outcome, Ok(()));
}

#[test]
fn a_second_release_of_an_id_in_one_transaction_panics_and_frees_nothing() {
    let ids = TIdGenerator::new();
    let (id, owner) = (atomically(|tx| ids.assign(tx)), Cell::new(None));
    let twice = || {
        atomically(|tx| {
            ids.release(tx, id)?;
            // The hook stands for any thread that assigns just after the commit.
            tx.on_commit(|| owner.set(Some(atomically(|tx| ids.assign(tx)))));
            ids.release(tx, id)
        });
    };
    assert!(catch_unwind(AssertUnwindSafe(twice)).is_err());
    assert_eq!((owner.get(), atomically(|tx| ids.assign(tx))), (None, id + 1));
}

#[test]
fn of_two_overlapping_releases_of_an_id_the_later_panics() {
    let ids = TIdGenerator::new();
    let (id, mut first) = (atomically(|tx| ids.assign(tx)), true);
    let later = catch_unwind(AssertUnwindSafe(|| {
        atomically(|tx| {
            ids.release(tx, id)?;
            if std::mem::take(&mut first) {
                crate::mischief::elsewhere(|| atomically(|tx| ids.release(tx, id)));
            }
            Ok(())
        });
    }));
    let message = later.unwrap_err().downcast::<String>().unwrap();
    assert_eq!(*message, "released the ID 0, which is not in use");
    assert_eq!(atomically(|tx| Ok([ids.assign(tx)?, ids.assign(tx)?])), [0, 1]);
}
