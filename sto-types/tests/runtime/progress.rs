//! Every transaction finishes.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{scope, sleep};
use std::time::Duration;

use sto_types::{Options, TBox, THashTable, TxResult, Txn, atomically, fail, try_atomically};

use crate::script::{Tally, Twins, alone, elsewhere, eventually, panic_of};

const ESCALATED: Options = Options::new().escalate_after(0);

/// The attempts that a transaction of 5 ms needs while three threads do `disturb` without pause.
fn attempts_against<S: Sync>(
    object: &S,
    disturb: impl Fn(u64) + Sync,
    observe: impl for<'tx> Fn(&Txn<'tx>, &'tx S) -> TxResult<()>,
) -> u32 {
    let (done, started, result, mut attempts) =
        (AtomicBool::new(false), Tally::default(), TBox::new(0), 0);
    scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                started.bump();
                (0..).take_while(|_| !done.load(SeqCst)).for_each(&disturb);
            });
        }
        eventually(|| started.get() == 3);
        atomically(|tx| {
            attempts += 1;
            observe(tx, object)?;
            sleep(Duration::from_millis(5));
            result.set(tx, 1)
        });
        done.store(true, SeqCst);
    });
    attempts
}

#[test]
fn a_slow_transaction_commits_within_32_attempts_against_hot_writers() {
    let (_turn, twins) = (alone(), Twins::default());
    let attempts = attempts_against(&twins, |_| twins.advance(), |tx, t| t.0.update(tx, |n| n + 1));
    assert!(attempts <= 32, "{attempts}");
}

#[test]
fn placeholders_that_come_and_go_do_not_starve_a_slow_transaction() {
    let (_turn, map) = (alone(), THashTable::new());
    let churn = |n: u64| {
        let _ = try_atomically(|tx| {
            if map.remove(tx, &(n % 8))?.is_none() {
                map.put(tx, n % 8, n)?;
            }
            if n.is_multiple_of(3) { fail(()) } else { Ok(()) }
        });
    };
    let attempts = attempts_against(&map, churn, |tx, map| {
        (0..8).try_for_each(|key| map.insert(tx, key, 0).map(drop))
    });
    assert!(attempts <= 32, "{attempts}");
}

#[test]
fn crossed_transactions_do_not_livelock() {
    let (_turn, twins) = (alone(), Twins::default());
    scope(|scope| {
        for (read, written) in [(&twins.0, &twins.1), (&twins.1, &twins.0)] {
            scope.spawn(move || {
                for _ in 0..20 {
                    atomically(|tx| {
                        let larger = read.get(tx)?.max(written.get(tx)?);
                        sleep(Duration::from_micros(200));
                        written.set(tx, larger + 1)
                    });
                }
            });
        }
    });
    assert_eq!(twins.0.load().max(twins.1.load()), 40);
}

#[test]
fn an_escalation_holds_back_writers_and_not_readers() {
    let (_turn, value, tried) = (alone(), TBox::new(0), Tally::default());
    scope(|scope| {
        let outcome = ESCALATED.run(|tx| {
            value.get(tx)?;
            scope.spawn(|| {
                atomically(|tx| {
                    tx.on_abort(|| _ = tried.bump());
                    value.update(tx, |n| n * 10)
                })
            });
            eventually(|| tried.get() == 1);
            assert_eq!(elsewhere(|| atomically(|tx| value.get(tx))), 0);
            value.set(tx, 4)
        });
        assert_eq!(outcome, Ok(()));
    });
    assert_eq!((value.load(), tried.get()), (40, 1));
}

#[test]
fn an_escalation_is_released_on_panic_error_and_retry() {
    let (_turn, value) = (alone(), TBox::new(0));
    panic_of(|| ESCALATED.run::<()>(|_| panic!("escalated")));
    elsewhere(|| value.store(1));
    assert_eq!(ESCALATED.try_run(|_| fail::<(), _>("no")), Ok(Err("no")));
    elsewhere(|| value.store(2));

    let looked = Tally::default();
    scope(|scope| {
        scope.spawn(|| ESCALATED.run(|tx| tx.wait_until((value.get(tx)?, looked.bump()).0 == 3)));
        eventually(|| looked.get() > 0);
        value.store(3);
    });
}
