//! Safe programs that try to break the queues and the vector.

use std::mem;

use sto_types::{TPriorityQueue, TQueue, TVector, TxResult, Txn, atomically};

use crate::helpers::panic_of;
use crate::mischief::{Census, Holder, Value, holder, interrupting, surviving, trials};

holder!(TQueue, |it, tx, value| it.push(tx, value), it.peek_ref(tx), it.pop(tx));
holder!(TPriorityQueue, |it, tx, value| it.push(tx, value), it.peek_ref(tx), it.pop(tx));
holder!(
    TVector,
    |it, tx, value| it.push(tx, value),
    it.iter_ref(tx).next_back().transpose(),
    it.pop(tx)
);

trials!(queue: TQueue);
trials!(priority_queue: TPriorityQueue);
trials!(vector: TVector);

#[test]
fn a_clone_that_moves_values_during_a_pop_gives_none_two_owners() {
    let census = Census::default();
    let vector = TVector::from_iter((0..3).map(|number| census.value(number)));
    atomically(|tx| {
        let shift = || _ = vector.delete(tx, 0).and(vector.delete(tx, 0));
        surviving(|| interrupting(0, &shift, || vector.pop(tx).map(drop)))
    });
    assert_eq!(Vec::from_iter(vector.into_iter().map(|value| value.0)), [2]);
    census.assert_all_dropped();
}

#[test]
fn a_clone_that_pops_during_a_pop_panics_and_says_so() {
    fn message<H: Holder<Value>>() -> String {
        let (holder, census) = (H::default(), Census::default());
        atomically(|tx| holder.add(tx, census.value(1)));
        let pop = || {
            atomically(|tx| {
                interrupting(0, &|| drop(holder.remove_one(tx)), || holder.remove_one(tx))
            })
        };
        panic_of(pop)
    }
    let messages = [message::<TQueue<_>>, message::<TPriorityQueue<_>>, message::<TVector<_>>];
    assert!(messages.iter().all(|message| message().contains("while it was being popped")));
}

#[test]
fn a_function_that_changes_the_collection_that_calls_it_panics_and_writes_nothing() {
    let census = Census::default();
    let values = || (0..3).map(|number| census.value(number));
    let (queue, heap) = (TQueue::from_iter(values()), TPriorityQueue::from_iter(values()));
    let vector = TVector::from_iter(values());
    for case in 0..7 {
        let message = panic_of(|| {
            atomically(|tx| match case {
                0 => queue.retain(tx, |_| queue.pop_ref(tx).is_err()),
                1 => heap.retain(tx, |_| heap.pop_ref(tx).is_err()),
                2 => vector.retain(tx, |_| vector.swap(tx, 0, 2).is_err()),
                3 => vector.sort_by(tx, |_, _| vector.delete_last(tx).is_ok().cmp(&true)),
                4 => queue.pop_if(tx, |_| queue.push_front(tx, census.value(9)).is_ok()).map(drop),
                5 => heap.pop_if(tx, |_| heap.push(tx, census.value(9)).is_ok()).map(drop),
                _ => vector.pop_if(tx, |_| vector.swap(tx, 0, 2).is_ok()).map(drop),
            })
        });
        assert!(message.starts_with("a collection was changed by code that its own"), "{message}");
    }
    let left = queue.into_iter().chain(heap).chain(vector).map(|value| value.0);
    assert_eq!(Vec::from_iter(left), [0, 1, 2, 2, 1, 0, 0, 1, 2]);
    census.assert_all_dropped();
}

#[test]
fn forgetting_an_iterator_changes_nothing() {
    let (queue, vector) = (TQueue::from([1, 2]), TVector::from([1, 2]));
    atomically(|tx| {
        let mut values = queue.iter_ref(tx).chain(vector.iter_ref(tx));
        assert_eq!(values.next_back().transpose()?, Some(&2));
        mem::forget(values);
        queue.push(tx, 3).and(vector.swap(tx, 0, 1))
    });
    assert_eq!((queue.into_inner(), vector.into_inner()), ([1, 2, 3].into(), vec![2, 1]));
}
