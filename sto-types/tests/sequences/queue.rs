//! `TQueue`.

use sto_types::{TQueue, TVector, atomically};

use crate::helpers::{MANY, on_threads, panic_of, undone};

#[test]
fn under_stress_each_value_arrives_once_and_in_its_producers_order() {
    const EACH: u64 = 1500;
    for queue in [TQueue::new(), TQueue::bounded(1), TQueue::bounded(5)] {
        let received = on_threads(4, |thread| {
            if thread < 2 {
                (0..EACH).for_each(|n| atomically(|tx| queue.push(tx, (thread, n))));
                return Vec::new();
            }
            Vec::from_iter((0..EACH).map(|_| {
                atomically(|tx| {
                    assert!(queue.len(tx)? <= queue.capacity().unwrap_or(usize::MAX));
                    Ok(())
                });
                atomically(|tx| queue.pop_wait(tx))
            }))
        });
        for (values, producer) in received.iter().flat_map(|values| [(values, 0), (values, 1)]) {
            assert!(values.iter().filter(|value| value.0 == producer).is_sorted());
        }
        let mut all = received.concat();
        all.sort();
        assert!(all.into_iter().eq((0..2).flat_map(|thread| (0..EACH).map(move |n| (thread, n)))));
        assert!(queue.into_inner().is_empty());
    }
}

#[test]
fn a_full_queue_takes_a_push_after_a_pop_in_the_same_transaction() {
    let queue = TQueue::bounded(2);
    atomically(|tx| queue.extend(tx, [1, 2]));
    let spilled = atomically(|tx| tx.or_else(|tx| queue.push(tx, 3).map(|()| 0), |_| Ok(3)));
    atomically(|tx| queue.push(tx, queue.pop_wait(tx)? + 10));
    assert_eq!((spilled, Vec::from_iter(queue)), (3, vec![2, 11]));
}

#[test]
fn a_capacity_of_zero_is_refused() {
    assert!(panic_of(|| TQueue::<u8>::bounded(0)).contains("capacity of at least 1"));
}

#[test]
fn a_range_that_is_backwards_or_too_long_panics_and_writes_nothing() {
    let (queue, vector) = (TQueue::from([1, 2]), TVector::from([1, 2]));
    let messages = [
        panic_of(|| atomically(|tx| queue.drain(tx, 1..=2))),
        panic_of(|| atomically(|tx| vector.drain(tx, 1..=2))),
        panic_of(|| atomically(|tx| queue.drain(tx, 3..))),
        panic_of(|| atomically(|tx| vector.drain(tx, 3..))),
    ];
    assert_eq!(messages[0], "the range ends at 3, past the end of a TQueue of length 2");
    assert_eq!(messages[1], "the range ends at 3, past the end of a TVector of length 2");
    assert_eq!(messages[2..], ["the range starts at 3 but ends at 2"; 2]);
    assert!(panic_of(|| atomically(|tx| queue.drain(tx, ..=usize::MAX))).contains("past the end"));
    assert_eq!(atomically(|tx| queue.get(tx, usize::MAX)), None);
    assert!(queue.into_iter().chain(vector).eq([1, 2, 1, 2]));
}

#[test]
fn under_stress_a_ring_that_grows_and_shrinks_loses_and_repeats_nothing() {
    const BURST: u64 = 1500;
    let queue = TQueue::new();
    let received = on_threads(3, |thread| {
        let mut received = Vec::new();
        for burst in 0..6 {
            if thread == 0 {
                atomically(|tx| tx.wait_until(queue.len_at_most(tx, 20)?));
                let values = (burst * BURST..(burst + 1) * BURST).map(Box::new);
                atomically(|tx| queue.extend(tx, values.clone()));
                continue;
            }
            for n in 0..BURST / 2 {
                let mut value = atomically(|tx| queue.pop_wait(tx));
                if n % 50 == 0 {
                    atomically(|tx| queue.push_front(tx, value.clone()));
                    value = atomically(|tx| queue.pop_wait(tx));
                }
                received.push(*value);
            }
        }
        received
    });
    let mut all = received.concat();
    all.sort();
    assert!(all.into_iter().eq(0..6 * BURST));
}

#[test]
fn a_long_transaction_pushes_and_pops_in_savepoints() {
    let queue = TQueue::from_iter(0..MANY);
    atomically(|tx| {
        for value in MANY..2 * MANY {
            tx.or_else(|tx| queue.push(tx, value), |tx| tx.retry())?;
        }
        for value in 0..2 * MANY - 1 {
            assert_eq!(undone(tx, |tx| queue.pop(tx))?, Some(value));
            assert_eq!(queue.pop(tx)?, Some(value));
        }
        Ok(())
    });
    assert_eq!(queue.into_inner(), [2 * MANY - 1]);
}
