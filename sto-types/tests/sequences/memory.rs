//! What the collections cost in memory and stack.

use std::thread;

use sto_types::{TPriorityQueue, TQueue, TVector, fail, try_atomically};

use crate::process::{alone, resident};

#[test]
fn sliding_windows_with_aborted_pushes_leave_memory_flat() {
    alone(|| {
        let window = || (0..200).map(|n| n.to_string());
        let (queue, vector) = (TQueue::from_iter(window()), TVector::from_iter(window()));
        let heap = TPriorityQueue::from_iter(window());
        let slide = |n: u64| {
            let _ = try_atomically(|tx| {
                queue.push(tx, n.to_string()).and(heap.push(tx, n.to_string()))?;
                vector.push(tx, heap.pop_wait(tx)?)?;
                vector.push(tx, queue.pop_wait(tx)?)?;
                vector.swap(tx, n as usize % 200, 200)?;
                vector.truncate(tx, 200)?;
                if n.is_multiple_of(4) { fail(()) } else { Ok(()) }
            });
        };
        (0..4000).for_each(slide);
        let warm = resident();
        (4000..44_000).for_each(slide);
        assert!(resident() < warm + (1 << 17), "it grew by {} bytes", resident() - warm);
    });
}

#[test]
fn large_collections_are_dropped_on_a_small_stack() {
    let values = || (0..300_000).map(Box::new);
    let all = (
        TQueue::from_iter(values()),
        TPriorityQueue::from_iter(values()),
        TVector::from_iter(values()),
    );
    thread::Builder::new().stack_size(1 << 16).spawn(|| drop(all)).unwrap().join().unwrap();
}
