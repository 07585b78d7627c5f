//! `TGeneric`.

use std::sync::atomic::{AtomicBool, AtomicI8, AtomicU32, AtomicU64};

use sto_types::testkit::Rng;
use sto_types::{TGeneric, TxResult, atomically, fail};

use crate::helpers::on_threads;

fn words<const N: usize>(versions: usize) -> (TGeneric, [AtomicU64; N]) {
    (TGeneric::with_versions(versions), std::array::from_fn(|_| AtomicU64::new(100)))
}

#[test]
fn words_of_any_width_that_share_a_version_work_in_one_transaction() {
    let memory = TGeneric::with_versions(0);
    let (flag, small, large) = (AtomicBool::new(false), AtomicI8::new(-1), AtomicU32::new(7));
    atomically(|tx| {
        memory.set(tx, &flag, true)?;
        memory.set(tx, &small, memory.get(tx, &small)? - 1)?;
        assert_eq!((memory.get(tx, &flag)?, memory.get(tx, &large)?), (true, 7));
        assert_eq!(memory.load(&small), -1);
        memory.set(tx, &large, u32::MAX)
    });
    assert_eq!((memory.load(&flag), memory.load(&small), memory.load(&large)), (true, -2, !0));
}

#[test]
fn a_rollback_restores_the_earlier_write() {
    let (memory, [word, other]) = &words(4);
    atomically(|tx| {
        memory.set(tx, word, 1)?;
        let undone = tx.nested(|tx| {
            memory.set(tx, word, 2)?;
            memory.set(tx, other, 2)?;
            fail::<(), _>(())
        })?;
        assert_eq!((undone, memory.get(tx, word)?), (Err(()), 1));
        Ok(())
    });
    assert_eq!((memory.load(word), memory.load(other)), (1, 100));
}

#[test]
fn a_write_wakes_a_transaction_that_waits_on_the_word() {
    let (memory, [word]) = &words(4);
    on_threads(2, |turn| {
        for round in 0..100 {
            atomically(|tx| tx.wait_until(memory.get(tx, word)? == 100 + 2 * round + turn));
            memory.store(word, 101 + 2 * round + turn);
        }
    });
    assert_eq!(memory.load(word), 300);
}

#[test]
fn under_stress_every_attempt_sees_the_same_total() {
    let (memory, accounts) = &words::<8>(4);
    on_threads(3, |seed| {
        let mut rng = Rng::new(seed);
        for _ in 0..2000 {
            let (from, to) = (&accounts[rng.below(8) as usize], &accounts[rng.below(8) as usize]);
            atomically(|tx| {
                let amount = memory.get(tx, from)? / 2;
                memory.set(tx, from, memory.get(tx, from)? - amount)?;
                memory.set(tx, to, memory.get(tx, to)? + amount)?;
                let total: TxResult<u64> = accounts.iter().map(|word| memory.get(tx, word)).sum();
                assert_eq!(total?, 800);
                Ok(())
            });
        }
    });
}
