//! Waits that must end.

use std::sync::{Mutex, mpsc};
use std::time::Duration;

use sto_types::{GaveUp, Options, TBox, THashTable, atomically};

use crate::script::{alone, elsewhere, panic_of};

#[test]
fn an_escalated_attempt_that_loses_keeps_its_turn_through_its_abort_hook() {
    let (_turn, value, outcome) = (alone(), &TBox::new(0), &Mutex::new(None));
    let brief = Options::new().timeout(Duration::from_millis(20));
    let escalated = Options::new().escalate_after(0).run(|tx| {
        if outcome.lock().unwrap().is_some() {
            return Ok(tx.is_escalated());
        }
        value.get(tx)?;
        tx.on_abort(move || {
            *outcome.lock().unwrap() = Some(elsewhere(|| brief.run(|tx| value.set(tx, 1))));
        });
        tx.restart()
    });
    assert_eq!((escalated, *outcome.lock().unwrap()), (Ok(true), Some(Err(GaveUp::Deadline))));
}

#[test]
fn a_deadline_ends_a_blind_writes_wait_for_a_keys_lock() {
    let (_turn, map) = (alone(), &THashTable::from([(1, 0)]));
    let ((locked, is_locked), (release, released)) = (mpsc::channel(), mpsc::channel());
    std::thread::scope(|scope| {
        scope.spawn(move || {
            atomically(|tx| {
                map.update_at_commit(tx, &1, |_| {
                    locked.send(()).unwrap();
                    released.recv_timeout(Duration::from_secs(5)).unwrap_or(-1)
                })
            });
        });
        is_locked.recv().unwrap();
        let outcome = Options::new().timeout(Duration::from_millis(20)).run(|tx| map.put(tx, 1, 2));
        let _ = release.send(1);
        assert_eq!(outcome, Err(GaveUp::Deadline));
    });
    assert_eq!(map.load(&1), Some(1));
}

#[test]
fn a_removal_that_is_abandoned_does_not_wait_for_the_keys_lock() {
    let (_turn, map) = (alone(), &THashTable::from([(1, 0)]));
    let ((locked, is_locked), (release, released)) = (mpsc::channel(), mpsc::channel());
    let mut hold = Some(move || {
        atomically(|tx| {
            map.update_at_commit(tx, &1, |_| {
                locked.send(()).unwrap();
                released.recv_timeout(Duration::from_secs(5)).unwrap_or(-1)
            })
        });
    });
    std::thread::scope(|scope| {
        let outcome = Options::new().max_attempts(1).run(|tx| {
            map.delete(tx, &1)?;
            scope.spawn(hold.take().unwrap());
            is_locked.recv().unwrap();
            Ok(())
        });
        let _ = release.send(1);
        assert_eq!(outcome, Err(GaveUp::AttemptLimit));
    });
    assert_eq!(map.load(&1), Some(1));
}

#[test]
fn a_commit_time_update_that_starts_a_transaction_panics_and_holds_no_lock() {
    let (_turn, value, other) = (alone(), TBox::new(String::new()), TBox::new(0));
    let update = |_: &String| atomically(|tx| other.get(tx)).to_string();
    let message = panic_of(|| atomically(|tx| value.update_at_commit(tx, update)));
    assert!(message.contains("inside another"), "{message}");
    assert_eq!(elsewhere(|| value.load()), "");
}

#[test]
fn writers_that_fail_do_not_sweep_an_escalated_transactions_placeholder() {
    let _turn = alone();
    let map = sto_types::TRBTree::new();
    let outcome = Options::new().escalate_after(0).max_attempts(1).run(|tx| {
        map.insert(tx, 1, 1)?;
        elsewhere(|| {
            _ = Options::new().max_attempts(1).try_run(|tx| {
                map.put(tx, 1, 2)?;
                map.remove(tx, &1)?;
                sto_types::fail::<(), ()>(())
            });
        });
        Ok(())
    });
    assert_eq!((outcome, map.load(&1)), (Ok(()), Some(1)));
}
