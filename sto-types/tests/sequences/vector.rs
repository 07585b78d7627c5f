//! `TVector`.

use std::thread;

use sto_types::{Options, TVector, TxResult, atomically, reclaim};

use crate::helpers::{MANY, on_threads, panic_of, undone};

#[test]
fn under_stress_the_pushes_of_one_transaction_stay_together() {
    let vector = TVector::new();
    on_threads(3, |thread| {
        for n in 0..1000 {
            atomically(|tx| vector.extend(tx, [(thread, n); 2]));
            let index = 2 * n as usize;
            atomically(|tx| {
                assert_eq!(vector.get(tx, index)?.unwrap(), vector.get(tx, index + 1)?.unwrap());
                Ok(())
            });
        }
    });
    let values = vector.into_inner();
    for thread in 0..3 {
        let own = values.iter().filter(|value| value.0 == thread).map(|value| value.1);
        assert!(own.eq((0..2000).map(|n| n / 2)));
    }
}

#[test]
fn an_index_out_of_range_panics_and_writes_nothing() {
    let vector = TVector::from([1, 2]);
    for case in 0..6 {
        let message = panic_of(|| {
            atomically(|tx| {
                vector.push(tx, 3)?;
                match case {
                    0 => vector.set(tx, 4, 0),
                    1 => vector.update(tx, 4, |n| *n),
                    2 => vector.swap(tx, 0, 4),
                    3 => vector.insert(tx, 4, 0),
                    4 => vector.remove(tx, 4).map(drop),
                    _ => vector.delete(tx, 4),
                }
            })
        });
        assert_eq!(message, "index 4 is out of range for a TVector of length 3");
    }
    atomically(|tx| {
        assert_eq!((vector.get(tx, usize::MAX)?, vector.load(usize::MAX)), (None, None));
        assert!(vector.len_at_most(tx, usize::MAX)? && !vector.len_at_least(tx, usize::MAX)?);
        Ok(())
    });
    assert_eq!(vector.into_inner(), [1, 2]);
}

#[test]
fn an_iterator_sees_the_loops_own_writes_and_its_ends_meet() {
    let vector = TVector::from([3]);
    atomically(|tx| {
        for value in vector.iter(tx) {
            vector.extend(tx, u8::checked_sub(value?, 1))?;
        }
        let mut values = vector.iter(tx);
        let ends = [values.next(), values.next_back(), values.next_back(), values.next()];
        assert_eq!(ends.into_iter().flatten().collect::<TxResult<Vec<_>>>()?, [3, 0, 1, 2]);
        assert!(values.next().is_none() && values.next_back().is_none());
        Ok(())
    });
}

#[test]
fn an_iterator_ends_after_an_error() {
    let vector = TVector::from([0; 4]);
    let _ = Options::new().max_attempts(1).run(|tx| {
        let mut values = vector.iter(tx);
        values.next();
        let overwrite = || atomically(|tx| (0..4).try_for_each(|index| vector.set(tx, index, 1)));
        thread::scope(|scope| drop(scope.spawn(overwrite)));
        assert!(values.next().is_none_or(|value| value.is_err()) && values.next().is_none());
        Ok(())
    });
    assert_eq!(vector.into_inner(), [1; 4]);
}

#[test]
fn a_waiter_wakes_when_the_length_reaches_its_limit() {
    let vector = TVector::new();
    on_threads(2, |turn| {
        for len in (turn as usize..200).step_by(2) {
            atomically(|tx| tx.wait_until(vector.len_at_least(tx, len)?).and(vector.push(tx, len)));
        }
    });
    assert!(vector.into_iter().eq(0..200));
}

#[test]
fn a_set_outlives_the_segment_that_its_element_was_in() {
    let vector = TVector::from_iter(0..5000);
    let mut attempts = 0;
    atomically(|tx| {
        attempts += 1;
        vector.set(tx, 4000, -1)?;
        let renew = || {
            atomically(|tx| vector.clear(tx));
            reclaim();
            atomically(|tx| vector.extend(tx, 0..5000));
        };
        if attempts == 1 {
            thread::scope(|scope| drop(scope.spawn(renew)));
        }
        vector.update(tx, 4000, |n| 2 * n)
    });
    assert_eq!((attempts, vector.load(4000)), (1, Some(-2)));
}

#[test]
fn under_stress_readers_and_writers_survive_segments_that_come_and_go() {
    let vector = TVector::new();
    on_threads(3, |thread| {
        for round in 0..if thread == 0 { 12 } else { 3000 } {
            let index = 1000 + round * 37 % 1500;
            match thread {
                0 if round % 2 == 0 => atomically(|tx| vector.extend(tx, 0..2500)),
                0 => atomically(|tx| vector.clear(tx)),
                1 => assert!(vector.load(index).is_none_or(|value| value == index)),
                _ => atomically(|tx| {
                    let there = vector.len_at_least(tx, index + 1)?;
                    assert_eq!(vector.get(tx, index)?, there.then_some(index));
                    if there { vector.set(tx, index, index) } else { Ok(()) }
                }),
            }
        }
    });
    assert!(vector.into_inner().is_empty());
}

#[test]
fn a_long_transaction_pushes_sets_and_pops_in_savepoints() {
    let vector = TVector::from_iter(0..MANY);
    atomically(|tx| {
        for value in 0..MANY {
            tx.or_else(|tx| vector.push(tx, MANY + value + 1), |tx| tx.retry())?;
            vector.update(tx, value as usize, |value| value + 1)?;
        }
        for value in (2..=2 * MANY).rev() {
            assert_eq!(undone(tx, |tx| vector.pop(tx))?, Some(value));
            assert_eq!(vector.pop(tx)?, Some(value));
        }
        Ok(())
    });
    assert_eq!(vector.into_inner(), [1]);
}
