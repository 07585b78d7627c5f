//! `TPriorityQueue`.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;

use sto_types::testkit::Rng;
use sto_types::{TBox, TPriorityQueue, atomically};

use crate::helpers::{MANY, on_threads, panic_of, undone};

thread_local! {
    /// How many more comparisons succeed.
    static FUSE: Cell<u64> = const { Cell::new(u64::MAX) };
    /// If it is there, comparisons answer at random.
    static LIAR: RefCell<Option<Rng>> = const { RefCell::new(None) };
}

/// Ordered by its priority alone.
#[derive(Clone, Copy, Debug)]
struct Task {
    priority: u64,
    id: u64,
}

impl Ord for Task {
    fn cmp(&self, other: &Self) -> Ordering {
        FUSE.set(FUSE.get().wrapping_sub(1));
        assert!(FUSE.get() != u64::MAX, "the comparison failed");
        let lie = LIAR.with_borrow_mut(|liar| liar.as_mut().map(|rng| rng.below(3).cmp(&1)));
        lie.unwrap_or(self.priority.cmp(&other.priority))
    }
}

impl PartialOrd for Task {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Task {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Task {}

fn sorted_ids(tasks: impl IntoIterator<Item = Task>) -> Vec<u64> {
    let mut ids = Vec::from_iter(tasks.into_iter().map(|task| task.id));
    ids.sort();
    ids
}

#[test]
fn under_stress_values_of_equal_priority_all_come_out_once() {
    const EACH: u64 = 1200;
    let queue = TPriorityQueue::new();
    let popped = on_threads(4, |thread| {
        let mut popped = Vec::new();
        for id in thread * EACH..(thread + 1) * EACH {
            if thread < 2 {
                atomically(|tx| queue.push(tx, Task { priority: id % 3, id }));
            } else if id % 2 == 0 {
                popped.extend(atomically(|tx| {
                    let (seen, first) = (queue.peek(tx)?, queue.pop_wait(tx)?);
                    let second = queue.pop_wait(tx)?;
                    assert!(seen.is_some_and(|seen| seen.id == first.id) && first >= second);
                    Ok([first, second])
                }));
            }
        }
        popped
    });
    assert_eq!(sorted_ids(popped.concat()), Vec::from_iter(0..2 * EACH));
}

#[test]
fn a_comparison_that_panics_anywhere_commits_nothing() {
    let task = |id| Task { priority: id * 37 % 101, id };
    for fuse in (0..).step_by(3) {
        let (queue, done) = (TPriorityQueue::new(), TBox::new(false));
        (0..90).for_each(|id| atomically(|tx| queue.push(tx, task(id))));
        FUSE.set(fuse);
        let outcome = std::panic::catch_unwind(|| {
            atomically(|tx| {
                done.set(tx, true)?;
                queue.extend(tx, (90..96).map(task))?;
                queue.pop(tx)
            })
        });
        FUSE.set(u64::MAX);
        let left = atomically(|tx| (0..).map_while(|_| queue.pop(tx).transpose()).collect());
        let left: Vec<Task> = left;
        assert!(left.is_sorted_by(|a, b| a >= b));
        assert_eq!(done.load(), outcome.is_ok());
        if let Ok(popped) = outcome {
            assert_eq!(sorted_ids(left.into_iter().chain(popped)), Vec::from_iter(0..96));
            return assert!(fuse > 0);
        }
        assert_eq!(sorted_ids(left), Vec::from_iter(0..90));
    }
}

#[test]
fn the_panic_of_a_comparison_reaches_the_caller() {
    let queue = TPriorityQueue::from([Task { priority: 1, id: 1 }]);
    atomically(|tx| queue.peek(tx));
    FUSE.set(0);
    let push = || atomically(|tx| queue.push(tx, Task { priority: 2, id: 2 }));
    assert_eq!(panic_of(push), "the comparison failed");
    assert_eq!(sorted_ids(queue), [1]);
}

#[test]
fn a_battery_of_random_comparisons_loses_no_value() {
    let (queue, mut popped) = (TPriorityQueue::new(), Vec::new());
    LIAR.set(Some(Rng::new(1)));
    for round in 0..500 {
        atomically(|tx| queue.extend(tx, (0..3).map(|n| Task { priority: 0, id: 3 * round + n })));
        popped.extend(atomically(|tx| queue.pop(tx)));
    }
    LIAR.set(None);
    assert_eq!(sorted_ids(popped.into_iter().chain(queue)), Vec::from_iter(0..1500));
}

#[test]
fn a_long_transaction_pushes_and_pops_in_savepoints() {
    let scattered = |n: u64| n * 7919 % MANY;
    let queue = TPriorityQueue::new();
    atomically(|tx| queue.extend(tx, (0..MANY).map(|n| 2 * scattered(n))));
    atomically(|tx| {
        for n in 0..MANY {
            tx.or_else(|tx| queue.push(tx, 2 * scattered(n) + 1), |tx| tx.retry())?;
        }
        for value in (2..2 * MANY).rev() {
            if value % 5 == 0 {
                assert_eq!(undone(tx, |tx| queue.pop(tx))?, Some(value));
            }
            assert_eq!(queue.pop(tx)?, Some(value));
        }
        Ok(())
    });
    assert_eq!(Vec::from_iter(queue), [1, 0]);
}

#[test]
fn pushes_in_either_sorted_order_take_few_comparisons() {
    const COUNT: u64 = 20_000;
    for order in [|id| id, |id| COUNT - id] {
        let queue = TPriorityQueue::new();
        FUSE.set(64 * COUNT);
        (0..COUNT).for_each(|id| atomically(|tx| queue.push(tx, Task { priority: order(id), id })));
        let popped = (0..COUNT).map(|_| atomically(|tx| queue.pop_wait(tx)).priority);
        assert!(popped.is_sorted_by(|a, b| a > b));
    }
}
