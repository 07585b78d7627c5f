//! The parts of the kit that the basic datatypes do not need: locks, and results with many answers.

use std::collections::BTreeSet;
use std::panic::catch_unwind;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;

use sto_types::protocol::Backoff;
use sto_types::testkit::{Battery, Conflict, Rng, Subject, check, conflict, conflict_outside};
use sto_types::{Options, TCounter, TxResult, Txn};

use crate::support::Counter;

/// Hands out numbers, and starts over after `PERIOD` of them.
struct Ids<const PERIOD: u64>(AtomicU64);

impl<const PERIOD: u64> Subject for Ids<PERIOD> {
    type Model = BTreeSet<u64>;
    type Op = ();
    type Output = u64;

    fn make(_: &mut Rng) -> (Self, Self::Model) {
        (Self(AtomicU64::new(0)), BTreeSet::new())
    }

    fn draw(_: &mut Rng) {}

    fn apply<'tx>(&'tx self, _: &Txn<'tx>, (): &()) -> TxResult<u64> {
        Ok(self.0.fetch_add(1, SeqCst) % PERIOD)
    }

    fn expect(_: &mut Self::Model, (): &()) -> u64 {
        unreachable!("no one answer is the right one")
    }

    fn accepts(taken: &mut Self::Model, (): &(), id: &u64) -> bool {
        taken.insert(*id)
    }
}

#[test]
fn a_model_can_allow_many_answers_and_still_refuse_some() {
    check::<(Ids<{ u64::MAX }>, Counter)>();
    assert!(catch_unwind(|| Battery::new().compare::<(Ids<50>, Counter)>()).is_err());
}

/// Takes `lock` until the attempt ends.
fn acquire<'tx>(lock: &'tx AtomicBool, tx: &Txn<'tx>) -> TxResult<()> {
    tx.give_way()?;
    let mut backoff = Backoff::new();
    while lock.swap(true, SeqCst) {
        tx.check_deadline()?;
        backoff.snooze();
    }
    tx.on_cleanup(|_| lock.store(false, SeqCst));
    Ok(())
}

fn assert_scripts_tell_conflicts_apart() {
    let locks = || [false; 2].map(AtomicBool::new);
    let taking = |at| conflict(locks, |l, tx| acquire(&l[0], tx), |l, tx| acquire(&l[at], tx));
    assert_eq!([0, 1].map(taking), [Conflict::Waits, Conflict::None]);
    let after = |delta| {
        let inside =
            conflict(TCounter::default, |n, tx| n.at_most(tx, 5), |n, tx| n.add(tx, delta));
        let outside =
            conflict_outside(TCounter::default, |n, tx| n.at_most(tx, 5), |n| n.store(delta));
        assert_eq!(inside, outside);
        inside
    };
    assert_eq!([5, 6].map(after), [Conflict::None, Conflict::Reruns]);
}

#[test]
fn scripts_tell_conflicts_apart_while_another_thread_keeps_escalating() {
    thread::scope(|scope| {
        let scripts = scope.spawn(|| (0..10).for_each(|_| assert_scripts_tell_conflicts_apart()));
        while !scripts.is_finished() {
            let escalated = Options::new().escalate_after(0).run(|tx| {
                thread::yield_now();
                Ok(tx.is_escalated())
            });
            assert_eq!(escalated, Ok(true));
            thread::yield_now();
        }
    });
}

#[test]
#[should_panic(expected = "at least one thread")]
fn a_battery_without_threads_is_refused() {
    _ = Battery::new().threads(0);
}
