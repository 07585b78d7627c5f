//! Abstract locks: deadlock, escalation, deadlines and the size of the table.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use sto_types::wrap::{Claims, Optimistic, Pessimistic};
use sto_types::{GaveUp, Options, TCounter, atomically, fail};

use crate::meet;

/// Each of two threads takes its first claims, sees that the other has too, and asks for its second.
fn deadlock(plans: [[Claims; 2]; 2]) {
    let (locks, arrived, attempts) = (Pessimistic::new(), AtomicU32::new(0), AtomicU32::new(0));
    let commits = TCounter::new(0);
    thread::scope(|scope| {
        for [first, second] in &plans {
            scope.spawn(|| {
                let mut met = false;
                atomically(|tx| {
                    attempts.fetch_add(1, SeqCst);
                    locks.acquire(tx, first)?;
                    if !std::mem::replace(&mut met, true) {
                        meet(&arrived, 2);
                    }
                    locks.acquire(tx, second)?;
                    commits.add(tx, 1)
                });
            });
        }
    });
    assert_eq!((commits.load(), locks.held()), (2, 0));
    assert!(attempts.into_inner() > 2, "one of them had to abort");
}

#[test]
fn locks_taken_in_opposite_orders_resolve_by_an_abort() {
    let write = |key: u8| Claims::new().write(&key);
    deadlock([[write(1), write(2)], [write(2), write(1)]]);
}

#[test]
fn two_readers_that_upgrade_resolve_by_an_abort() {
    let plan = [Claims::new().read(&1), Claims::new().write(&1)];
    deadlock([plan.clone(), plan]);
}

#[test]
fn stress_an_escalated_transaction_takes_every_lock_in_one_attempt() {
    let (locks, rounds) = (&Pessimistic::new(), &AtomicU32::new(0));
    let keys = |order: [u8; 3]| order.iter().fold(Claims::new(), |claims, key| claims.write(key));
    thread::scope(|scope| {
        for order in [[2, 1, 0], [1, 2, 0]] {
            scope.spawn(move || {
                while rounds.load(SeqCst) < 200 {
                    atomically(|tx| locks.acquire(tx, &keys(order)));
                }
            });
        }
        let once = Options::new().escalate_after(0).max_attempts(1);
        let outcomes = (0..200).map(|_| {
            rounds.fetch_add(1, SeqCst);
            once.run(|tx| locks.acquire(tx, &keys([0, 1, 2])))
        });
        assert_eq!(outcomes.filter(Result::is_err).count(), 0);
    });
}

#[test]
fn a_waiter_gives_up_at_its_deadline_even_when_escalated() {
    let (locks, claims) = (&Pessimistic::new(), &Claims::new().write("door"));
    let (holding, held) = mpsc::channel();
    let (done, finished) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            atomically(|tx| {
                locks.acquire(tx, claims)?;
                _ = holding.send(());
                _ = finished.recv();
                Ok(())
            });
        });
        held.recv().unwrap();
        let brief = Options::new().timeout(Duration::from_millis(10));
        let outcomes = [0, 1000]
            .map(|losses| brief.escalate_after(losses).run(|tx| locks.acquire(tx, claims)));
        drop(done);
        assert_eq!(outcomes, [Err(GaveUp::Deadline); 2]);
    });
}

#[test]
fn locks_outlast_a_rollback_and_leave_the_table_however_the_attempt_ends() {
    let locks = Pessimistic::new();
    let many = (0..2000).fold(Claims::new(), |claims, key| claims.write(&key));
    atomically(|tx| {
        tx.nested(|tx| locks.acquire(tx, &many).map_err(Into::into).and(fail::<(), _>(())))?
            .unwrap_err();
        assert_eq!(locks.held(), 2000);
        Ok(())
    });
    assert_eq!(locks.held(), 0);
    let panics = || atomically(|tx| locks.acquire(tx, &many).map(|()| panic!("on purpose")));
    assert!(catch_unwind(AssertUnwindSafe(panics)).is_err());
    assert_eq!(locks.held(), 0);
}

#[test]
#[should_panic(expected = "expected 1 to 2^30 stripes, not 0")]
fn optimistic_locks_refuse_zero_stripes() {
    Optimistic::with_stripes(0);
}
