//! Loom models of the narrow races in the queues, the vector and the word-based memory.

use std::sync::Arc;

use crate::model::{explore, race};
use loom::sync::atomic::AtomicU64;
use sto_types::{TGeneric, TPriorityQueue, TQueue, TVector, atomically};

fn unwrap<T>(shared: Arc<T>) -> T {
    Arc::into_inner(shared).unwrap()
}

#[test]
fn words_are_never_seen_half_written() {
    explore(2, || {
        let shared = Arc::new((TGeneric::with_versions(1), [AtomicU64::new(0), AtomicU64::new(0)]));
        race(
            &shared,
            |(memory, words)| atomically(|tx| words.iter().try_for_each(|w| memory.set(tx, w, 1))),
            |(memory, [a, b])| {
                atomically(|tx| {
                    assert_eq!(memory.get(tx, a)?, memory.get(tx, b)?);
                    Ok(())
                })
            },
        );
    });
}

#[test]
fn a_pop_races_a_push_that_grows_the_ring_or_reuses_its_slot() {
    explore(2, || {
        let queue = Arc::new(TQueue::from([1, 2]));
        let pop = |queue: &TQueue<i32>| atomically(|tx| queue.pop(tx));
        let (_, popped) = race(&queue, |queue| atomically(|tx| queue.push(tx, 3)), pop);
        assert_eq!((popped, Vec::from_iter(unwrap(queue))), (Some(1), vec![2, 3]));
    });
}

#[test]
fn a_peek_never_finds_the_value_that_took_over_its_slot() {
    explore(2, || {
        let queue = Arc::new(TQueue::from([1, 2]));
        let rotate = |queue: &TQueue<i32>| {
            atomically(|tx| queue.pop(tx));
            atomically(|tx| queue.push(tx, 3));
        };
        let (_, seen) = race(&queue, rotate, |queue| atomically(|tx| queue.peek(tx)));
        assert!(matches!(seen, Some(1 | 2)), "{seen:?}");
    });
}

#[test]
fn a_push_races_a_pop_that_shrinks_the_ring() {
    explore(2, || {
        let queue = Arc::new(TQueue::from([1, 2, 3]));
        let drain = |queue: &TQueue<i32>| atomically(|tx| queue.drain(tx, ..3));
        let (_, drained) = race(&queue, |queue| atomically(|tx| queue.push(tx, 4)), drain);
        assert_eq!((drained, Vec::from_iter(unwrap(queue))), (vec![1, 2, 3], vec![4]));
    });
}

#[test]
fn a_peek_races_the_freeing_of_its_buffer() {
    explore(2, || {
        let queue = Arc::new(TQueue::from([1, 2, 3]));
        let clear = |queue: &TQueue<i32>| {
            atomically(|tx| queue.clear(tx));
            sto_types::reclaim();
        };
        let (_, seen) = race(&queue, clear, |queue| atomically(|tx| queue.get(tx, 2)));
        assert!(matches!(seen, None | Some(3)), "{seen:?}");
    });
}

#[test]
fn a_push_at_the_front_races_a_pop_and_a_push() {
    explore(2, || {
        let queue = Arc::new(TQueue::from([1]));
        let (_, popped) = race(
            &queue,
            |queue| atomically(|tx| queue.push_front(tx, 0)),
            |queue| atomically(|tx| queue.push(tx, 2).and(queue.pop_wait(tx))),
        );
        let outcome = (popped, Vec::from_iter(unwrap(queue)));
        assert!(outcome == (0, vec![1, 2]) || outcome == (1, vec![0, 2]), "{outcome:?}");
    });
}

#[test]
fn two_pushes_do_not_share_the_last_place() {
    explore(2, || {
        let queue = Arc::new(TQueue::bounded(1));
        let push = |queue: &TQueue<i32>| atomically(|tx| queue.try_push(tx, 1));
        let (first, second) = race(&queue, push, push);
        assert!(first != second && unwrap(queue).into_inner() == [1]);
    });
}

#[test]
fn a_push_that_waits_for_room_misses_no_pop() {
    explore(2, || {
        let queue = Arc::new(TQueue::bounded(1));
        atomically(|tx| queue.push(tx, 1));
        let pop = |queue: &TQueue<i32>| atomically(|tx| queue.pop_wait(tx));
        let (_, popped) = race(&queue, |queue| atomically(|tx| queue.push(tx, 2)), pop);
        assert_eq!((popped, pop(&queue)), (1, 2));
    });
}

#[test]
fn a_pop_that_waits_misses_no_push() {
    explore(2, || {
        let queues = Arc::new((TQueue::new(), TPriorityQueue::new()));
        let (_, popped) = race(
            &queues,
            |(fifo, heap)| atomically(|tx| fifo.push(tx, 1).and(heap.push(tx, 2))),
            |(fifo, heap)| atomically(|tx| Ok((heap.pop_wait(tx)?, fifo.pop_wait(tx)?))),
        );
        assert_eq!(popped, (2, 1));
    });
}

#[test]
fn two_pops_race_a_push_that_shifts_the_front_and_a_refill() {
    explore(2, || {
        let queue = Arc::new(TPriorityQueue::from([10, 20, 30]));
        atomically(|tx| queue.peek(tx));
        let (_, popped) = race(
            &queue,
            |queue| atomically(|tx| queue.push(tx, 40)),
            |queue| atomically(|tx| Ok([queue.pop_wait(tx)?, queue.pop_wait(tx)?])),
        );
        let outcome = (popped, Vec::from_iter(unwrap(queue)));
        assert!(outcome == ([40, 30], vec![20, 10]) || outcome == ([30, 20], vec![40, 10]));
    });
}

#[test]
fn two_pops_take_different_values() {
    explore(2, || {
        let queue = Arc::new(TPriorityQueue::from(["a", "b"].map(String::from)));
        let pop = |queue: &TPriorityQueue<String>| atomically(|tx| queue.pop_wait(tx));
        let (first, second) = race(&queue, pop, pop);
        assert!(first != second && unwrap(queue).into_inner().is_empty());
    });
}

#[test]
fn a_reader_races_a_push_that_adds_a_segment() {
    explore(2, || {
        let vector = Arc::new(TVector::from([1]));
        race(
            &vector,
            |vector| atomically(|tx| vector.extend(tx, [2, 3])),
            |vector| {
                atomically(|tx| {
                    let seen = (vector.get(tx, 1)?, vector.get(tx, 2)?);
                    assert!(matches!(seen, (None, None) | (Some(2), Some(3))), "{seen:?}");
                    Ok(())
                })
            },
        );
    });
}

#[test]
fn a_blind_set_does_not_land_on_a_popped_element() {
    explore(2, || {
        let vector = Arc::new(TVector::from([1]));
        let set = |vector: &TVector<i32>| {
            atomically(|tx| {
                let there = !vector.is_empty(tx)?;
                if there {
                    vector.set(tx, 0, 2)?;
                }
                Ok(there)
            })
        };
        let outcome = race(&vector, set, |vector| atomically(|tx| vector.pop(tx)));
        assert!(matches!(outcome, (true, Some(2)) | (false, Some(1))), "{outcome:?}");
        assert_eq!(vector.load(0), None);
    });
}

#[test]
fn a_blind_set_does_not_land_in_a_segment_that_has_been_replaced() {
    explore(2, || {
        let vector = Arc::new(TVector::from([0; 4]));
        let renew = |vector: &TVector<i32>| {
            atomically(|tx| vector.clear(tx));
            atomically(|tx| vector.extend(tx, [1; 4]));
        };
        let set = |vector: &TVector<i32>| {
            atomically(|tx| if vector.len_at_least(tx, 4)? { vector.set(tx, 3, 2) } else { Ok(()) })
        };
        race(&vector, renew, set);
        assert!(matches!(unwrap(vector).into_inner()[..], [1, 1, 1, 1 | 2]));
    });
}
