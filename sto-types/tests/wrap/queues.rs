//! The heaps and the blocking queue.

use std::sync::Arc;
use std::thread;

use sto_types::testkit::Rng;
use sto_types::wrap::{
    BlockingQueue, BoostedHeap, EagerPriorityQueue, LazyPriorityQueue, Optimistic, Pessimistic,
};
use sto_types::{atomically, fail, try_atomically};

use crate::wakes;

macro_rules! for_each_heap {
    (|$heap:ident| $body:block) => {
        let $heap = BoostedHeap::<u64>::new();
        $body
        let $heap = EagerPriorityQueue::<u64>::new();
        $body
        let $heap = LazyPriorityQueue::<u64, Optimistic>::new();
        $body
        let $heap = LazyPriorityQueue::<u64, Pessimistic>::new();
        $body
    };
}

#[test]
fn heaps_sort_many_values() {
    let mut rng = Rng::new(1);
    let values: Vec<_> = (0..1000).map(|_| rng.below(500)).collect();
    let mut sorted = values.clone();
    sorted.sort_unstable();
    for_each_heap!(|heap| {
        atomically(|tx| values.iter().try_for_each(|&value| heap.push(tx, value)));
        for &expected in sorted[10..].iter().rev() {
            assert_eq!(atomically(|tx| heap.pop(tx)), Some(expected));
        }
        assert!(heap.into_iter().eq(sorted[..10].iter().copied().rev()));
    });
}

#[test]
fn a_push_wakes_one_who_waits_for_a_value_or_for_a_length() {
    for_each_heap!(|heap| {
        let push = || atomically(|tx| heap.push(tx, 1));
        wakes(|tx| Ok(heap.pop(tx)?.is_some()), push);
        push();
        wakes(|tx| Ok(heap.len(tx)? == 2), push);
    });
}

#[test]
fn stress_pushes_that_overlap_and_abort_leave_a_heap_in_order() {
    let value = |thread: u64, n: u64| (n * 7_919 % 500) * 4 + thread;
    for_each_heap!(|heap| {
        thread::scope(|scope| {
            for thread in 0..4 {
                let heap = &heap;
                scope.spawn(move || {
                    for n in 0..500 {
                        atomically(|tx| heap.push(tx, value(thread, n)));
                        _ = try_atomically(|tx| fail::<(), _>(heap.push(tx, value(thread, n))?));
                    }
                });
            }
        });
        assert!(std::iter::from_fn(|| atomically(|tx| heap.pop(tx))).eq((0..2_000).rev()));
    });
}

#[test]
fn aborted_pushes_do_not_pile_up_at_the_bottom_of_a_heap() {
    let witness = Arc::new(());
    let heap = BoostedHeap::from([(9, witness.clone())]);
    for _ in 0..1000 {
        _ = try_atomically(|tx| fail::<(), _>(heap.push(tx, (0, witness.clone()))?));
    }
    assert!(Arc::strong_count(&witness) < 50);
    assert_eq!(Vec::from_iter(heap.into_iter().map(|(priority, _)| priority)), [9]);
}

#[test]
fn a_lazy_priority_queue_that_is_one_long_path_drops_without_recursion() {
    let heap: LazyPriorityQueue<u32> = (0..100_000).collect();
    assert_eq!(atomically(|tx| heap.peek(tx)), Some(99_999));
}

#[test]
fn stress_many_producers_and_consumers_keep_each_producers_order() {
    let (queue, each) = (&BlockingQueue::bounded(3), 500);
    let consume = || Vec::from_iter((0..each).map(|_| atomically(|tx| queue.pop_wait(tx))));
    let taken = thread::scope(|scope| {
        for producer in 0..2 {
            let push = move |n| atomically(|tx| queue.push(tx, (producer, n)));
            scope.spawn(move || (0..each).for_each(push));
        }
        [scope.spawn(consume), scope.spawn(consume)].map(|consumer| consumer.join().unwrap())
    });
    for (values, producer) in taken.iter().flat_map(|values| [(values, 0), (values, 1)]) {
        assert!(values.iter().filter(|value| value.0 == producer).is_sorted());
    }
    let mut all = taken.concat();
    all.sort_unstable();
    assert!(all.into_iter().eq((0..2).flat_map(|producer| (0..each).map(move |n| (producer, n)))));
}

#[test]
#[should_panic(expected = "capacity must be at least 1")]
fn a_queue_with_no_room_is_refused() {
    BlockingQueue::<u8>::bounded(0);
}
