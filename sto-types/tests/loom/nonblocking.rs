//! Loom models of transactions against outside operations.

use std::sync::Arc;

use crate::model::{explore, race};
use sto_types::nonblocking::{Deque, List, Queue, TAtomic, TAtomicRef, outside};
use sto_types::{TBox, atomically};

#[test]
fn one_of_two_swaps_of_a_reference_wins() {
    explore(3, || {
        let slot = Arc::new(TAtomicRef::new(None));
        let won = race(
            &slot,
            |slot| atomically(|tx| slot.compare_exchange(tx, &None, Some(Arc::new(1)))).is_ok(),
            |slot| slot.compare_exchange_now(&None, Some(Arc::new(2))).is_ok(),
        );
        assert_ne!(won.0, won.1);
        assert_eq!(slot.load(), Some(Arc::new(if won.0 { 1 } else { 2 })));
    });
}

#[test]
fn an_outsider_and_a_transaction_do_not_both_miss_the_others_write() {
    explore(3, || {
        let seen = race(
            &Arc::new([0, 0].map(TAtomic::new)),
            |[a, b]| atomically(|tx| a.set(tx, 1).and(b.get(tx))),
            |[a, b]| {
                b.store(1);
                a.load()
            },
        );
        assert_ne!(seen, (0, 0));
    });
}

#[test]
fn a_reader_sees_an_atomic_and_a_box_change_together() {
    explore(2, || {
        race(
            &Arc::new((TAtomic::new(0), TBox::new(0))),
            |(atomic, native)| atomically(|tx| atomic.set(tx, 1).and(native.set(tx, 1))),
            |(atomic, native)| {
                atomically(|tx| {
                    assert_eq!(native.get(tx)?, atomic.get(tx)?);
                    Ok(())
                });
                assert!(atomic.load() <= native.load());
            },
        );
    });
}

#[test]
fn a_push_from_outside_wakes_a_waiting_pop() {
    explore(2, || {
        let queue = Arc::new(Queue::new());
        let (popped, ()) =
            race(&queue, |queue| atomically(|tx| queue.pop_wait(tx)), |queue| queue.push_now(7));
        assert_eq!((popped, queue.pop_now()), (7, None));
    });
}

#[test]
fn an_insert_after_a_node_that_is_being_removed_is_kept() {
    explore(2, || {
        let list = Arc::new(List::from([1]));
        let done =
            race(&list, |list| atomically(|tx| list.insert(tx, 2)), |list| list.remove_now(&1));
        assert_eq!((done, atomically(|tx| list.to_vec(tx))), ((true, true), vec![2]));
    });
}

#[test]
fn a_list_that_always_holds_a_value_is_never_found_empty() {
    explore(2, || {
        let seen = race(
            &Arc::new(List::from([2])),
            |list| outside(|access| list.is_empty(access)),
            |list| list.insert_now(1) && list.remove_now(&2),
        );
        assert_eq!(seen, (false, true));
    });
}

#[test]
fn an_outsider_never_sees_a_value_that_one_transaction_pushed_and_popped() {
    explore(2, || {
        let seen = race(
            &Arc::new(Queue::new()),
            |queue| outside(|access| queue.peek(access)),
            |queue| atomically(|tx| queue.push(tx, 1).and(queue.pop(tx))),
        );
        assert_eq!(seen, (None, Some(1)));
    });
}

#[test]
fn a_transaction_helps_an_unfinished_push_on_a_deque() {
    explore(2, || {
        let deque = Arc::new(Deque::from([1]));
        let (popped, ()) = race(
            &deque,
            |deque| atomically(|tx| deque.pop_front(tx)),
            |deque| deque.push_back_now(2),
        );
        assert_eq!((popped, deque.pop_front_now(), deque.pop_back_now()), (Some(1), Some(2), None));
    });
}
