//! Loom models of reclamation, sleeping and escalation.
#![cfg(loom)]

#[path = "support/model.rs"]
mod model;

use std::sync::Arc;

use loom::cell::UnsafeCell;
use model::{explore, race, spawn};
use sto_types::{Options, TBox, TCounter, atomically, reclaim};

/// Plain memory that outlives the value, so that loom reports a read that races its making or drop.
struct Watched(Arc<Alive>);

struct Alive(UnsafeCell<bool>);

// SAFETY: loom fails the model if two accesses to the cell are not ordered.
unsafe impl Sync for Alive {}

impl Watched {
    fn new() -> Self {
        Self(Arc::new(Alive(UnsafeCell::new(true))))
    }

    fn assert_alive(&self) {
        let alive = self.0.clone();
        loom::thread::yield_now();
        // SAFETY: as for `Sync`.
        assert!(alive.0.with(|alive| unsafe { *alive }), "it was dropped under a reader");
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        // SAFETY: as for `Sync`.
        self.0.0.with_mut(|alive| unsafe { *alive = false });
    }
}

#[test]
fn a_replaced_value_is_dropped_only_after_its_readers() {
    explore(3, || {
        let value = Arc::new(TBox::new(Watched::new()));
        race(
            &value,
            |value| atomically(|tx| value.get_ref(tx).map(Watched::assert_alive)),
            |value| {
                atomically(|tx| value.set(tx, Watched::new()));
                reclaim();
            },
        );
    });
}

#[test]
fn a_reader_that_pins_again_is_ordered_before_the_drop() {
    explore(2, || {
        let value = Arc::new(TBox::new(Watched::new()));
        race(
            &value,
            |value| {
                (0..2).for_each(|_| atomically(|tx| value.get_ref(tx).map(Watched::assert_alive)))
            },
            |value| (0..2).for_each(|_| atomically(|tx| value.set(tx, Watched::new()))),
        );
    });
}

#[test]
fn a_commit_wakes_a_sleeper_whenever_it_comes() {
    explore(4, || {
        let ready = Arc::new(TBox::new(false));
        race(
            &ready,
            |ready| atomically(|tx| tx.wait_until(ready.get(tx)?)),
            |ready| ready.store(true),
        );
    });
}

#[test]
fn a_sleeper_on_a_predicate_wakes_when_it_comes_to_hold() {
    explore(3, || {
        let count = Arc::new(TCounter::new(0));
        race(
            &count,
            |count| atomically(|tx| tx.wait_until(count.at_least(tx, 2)?)),
            |count| (0..2).for_each(|_| atomically(|tx| count.add(tx, 1))),
        );
    });
}

#[test]
fn the_read_of_an_abandoned_branch_wakes_a_sleeper() {
    explore(3, || {
        let pair = Arc::new([TBox::new(false), TBox::new(false)]);
        race(
            &pair,
            |[a, b]| {
                atomically(|tx| {
                    tx.or_else(|tx| tx.wait_until(a.get(tx)?), |tx| tx.wait_until(b.get(tx)?))
                })
            },
            |[a, _]| a.store(true),
        );
    });
}

#[test]
fn one_sleeper_leaving_does_not_hide_another() {
    explore(1, || {
        let turn = Arc::new(TBox::new(0));
        let play =
            |turn: &TBox<i32>, me| atomically(|tx| tx.wait_until(turn.replace(tx, me + 1)? == me));
        let other = turn.clone();
        let last = spawn(move || play(&other, 2));
        race(&turn, move |turn| play(turn, 1), |turn| play(turn, 0));
        last.join().unwrap();
    });
}

#[test]
fn an_escalated_transaction_commits_at_its_first_attempt() {
    explore(3, || {
        let pair = Arc::new([TBox::new(0), TBox::new(0)]);
        let escalated = Options::new().escalate_after(0).max_attempts(1);
        let (_, outcome) = race(
            &pair,
            |[a, b]| atomically(|tx| a.update(tx, |n| n + 1).and(b.update(tx, |n| n + 1))),
            |[a, b]| escalated.run(|tx| b.set(tx, a.get(tx)? * 10 + 10)),
        );
        assert_eq!(outcome, Ok(()));
        assert!([11, 20].contains(&pair[1].load()));
    });
}

#[test]
fn two_escalations_take_turns() {
    explore(3, || {
        let count = Arc::new(TBox::new(0));
        let increment = |count: &TBox<i32>| {
            Options::new().escalate_after(0).max_attempts(1).run(|tx| count.update(tx, |n| n + 1))
        };
        assert_eq!(race(&count, increment, increment), (Ok(()), Ok(())));
        assert_eq!(count.load(), 2);
    });
}

#[test]
fn an_escalated_sleeper_lets_its_waker_commit() {
    explore(3, || {
        let ready = Arc::new(TBox::new(false));
        let escalated = Options::new().escalate_after(0);
        race(
            &ready,
            move |ready| escalated.run(|tx| tx.wait_until(ready.get(tx)?)),
            |ready| ready.store(true),
        )
        .0
        .unwrap();
    });
}
