//! How the collections' costs grow, counted in bytes, comparisons and attempts.
//!
//! Each test that counts bytes runs in a process of its own.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::cmp::Ordering;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc;
use std::thread;

use sto_types::{
    Options, TPriorityQueue, TQueue, TVector, TxResult, Txn, atomically, reclaim, stats,
};

use crate::helpers::undone;
use crate::process::alone;

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);
static CALLS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: it only counts, and leaves the rest to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(LIVE.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        CALLS.fetch_add(1, Relaxed);
        // SAFETY: the caller's promises are the ones it needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: as for `alloc`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The most bytes that `work` has at once, on a new thread, which has no buffers to reuse.
fn peak_of(work: impl FnOnce() + Send) -> usize {
    let before = LIVE.load(Relaxed);
    PEAK.store(before, Relaxed);
    thread::scope(|scope| scope.spawn(work).join().unwrap());
    PEAK.load(Relaxed) - before
}

/// The bytes that the collection from `work` still holds, with no value of its own.
fn kept_by<C>(work: impl FnOnce() -> C) -> usize {
    let collection = work();
    reclaim();
    let before = LIVE.load(Relaxed);
    drop(collection);
    before - LIVE.load(Relaxed)
}

#[test]
fn removing_the_first_value_again_and_again_takes_linear_memory() {
    alone(|| {
        for in_savepoint in [false, true] {
            let vector = TVector::from_iter(0..3000);
            let peak = peak_of(|| {
                atomically(|tx| {
                    let remove = |tx: &_| {
                        (0..3000).try_for_each(|n| vector.remove(tx, 0).map(|it| assert_eq!(it, n)))
                    };
                    if in_savepoint { tx.or_else(remove, |tx| tx.retry()) } else { remove(tx) }
                })
            });
            assert!(peak < 3000 * if in_savepoint { 700 } else { 200 }, "{peak} bytes");
            assert!(vector.into_inner().is_empty());
        }
    });
}

#[test]
fn a_queue_gives_back_the_room_of_a_burst() {
    const BURST: usize = 1_100_000;
    alone(|| {
        for batch in [10_000, BURST] {
            let (queue, before) = (TQueue::new(), LIVE.load(Relaxed));
            (0..BURST / batch).for_each(|_| atomically(|tx| queue.extend(tx, 0..batch)));
            assert!(LIVE.load(Relaxed) > before + 8 * BURST);
            for _ in 0..BURST / batch {
                assert_eq!(atomically(|tx| queue.drain(tx, ..batch)).len(), batch);
            }
            for value in 0..1000 {
                atomically(|tx| queue.push(tx, value));
                assert_eq!(atomically(|tx| queue.pop(tx)), Some(value));
            }
            let kept = LIVE.load(Relaxed).saturating_sub(before);
            assert!(
                kept < 1_000_000,
                "batches of {batch} left {kept} bytes, with the thread's buffers"
            );
        }
    });
}

#[test]
fn every_way_of_emptying_a_collection_gives_its_room_back() {
    const LEN: u64 = 12_000;
    alone(|| {
        let queue = |step: &dyn for<'tx> Fn(&'tx TQueue<u64>, &Txn<'tx>) -> TxResult<bool>| {
            kept_by(|| {
                let queue = TQueue::from_iter(0..LEN);
                while atomically(|tx| step(&queue, tx)) {}
                queue
            })
        };
        let queues = [
            queue(&|q, tx| Ok(q.pop(tx)?.is_some())),
            queue(&|q, tx| q.clear(tx).map(|()| false)),
            queue(&|q, tx| q.retain(tx, |&n| n == 77).map(|()| false)),
            // Each of these commits holds the tail's lock itself.
            queue(&|q, tx| q.push(tx, 0).and(q.drain(tx, ..3)).and(q.len_at_least(tx, 3))),
        ];
        assert!(queues.iter().all(|&kept| kept < 9_000), "{queues:?}");

        let vectors = [1, 0].map(|stride| {
            kept_by(|| {
                let vector = TVector::from_iter(0..LEN);
                while stride > 0 && atomically(|tx| vector.delete_last(tx)) {}
                atomically(|tx| vector.clear(tx));
                vector
            })
        });
        assert!(vectors.iter().all(|&kept| kept < 17_000), "{vectors:?}");

        let heaps = [1, 0].map(|stride| {
            kept_by(|| {
                let heap = TPriorityQueue::from_iter(0..LEN);
                while stride > 0 && atomically(|tx| heap.pop(tx)).is_some() {}
                atomically(|tx| heap.clear(tx));
                heap
            })
        });
        assert!(heaps.iter().all(|&kept| kept < 21_000), "{heaps:?}");
    });
}

#[test]
fn a_length_that_swings_over_any_boundary_allocates_nothing() {
    alone(|| {
        for len in [0, 511, 512, 1007, 1008, 1024, 2032] {
            let (queue, vector) = (TQueue::from_iter(0..len), TVector::from_iter(0..len));
            let swing = |_| {
                atomically(|tx| queue.push(tx, 0).and(vector.push(tx, 0)));
                atomically(|tx| queue.pop(tx).and(vector.pop(tx)));
            };
            (0..300).for_each(swing);
            let calls = CALLS.load(Relaxed);
            (0..300).for_each(swing);
            assert_eq!(CALLS.load(Relaxed), calls, "at length {len}");
        }
    });
}

thread_local! {
    /// The comparisons and clones of `Counted` values.
    static STEPS: Cell<usize> = const { Cell::new(0) };
}

#[derive(PartialEq, Eq)]
struct Counted(usize);

impl Clone for Counted {
    fn clone(&self) -> Self {
        STEPS.set(STEPS.get() + 1);
        Self(self.0)
    }
}

impl Ord for Counted {
    fn cmp(&self, other: &Self) -> Ordering {
        STEPS.set(STEPS.get() + 1);
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Counted {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// An operation on a collection, given a number that counts from 0 to the length that it began with.
type Op<C> = for<'tx> fn(&'tx C, &Txn<'tx>, usize) -> TxResult<()>;

macro_rules! ops {
    (|$it:ident, $tx:ident, $n:ident| $($op:expr,)*) => {
        &[$((stringify!($op), |$it, $tx, $n| { let _ = $n; $op.map(drop) })),*]
    };
}

/// Does each operation n times in one transaction on n values, and then with 10n, alone and after
/// `write`s. Doubling buffers and a logarithm allow up to 25 times the cost; a square would be 100.
fn grows_linearly<C: FromIterator<Counted> + Sync>(write: Op<C>, ops: &[(&str, Op<C>)]) {
    for (&(name, op), writes) in ops.iter().flat_map(|op| [(op, false), (op, true)]) {
        let [small, large] = [40, 400].map(|len| {
            let (collection, mut steps) = (C::from_iter((0..len).map(Counted)), 0);
            let bytes = peak_of(|| {
                atomically(|tx| {
                    (0..len).filter(|_| writes).try_for_each(|n| write(&collection, tx, n))?;
                    (0..len).try_for_each(|n| op(&collection, tx, n))
                });
                steps = STEPS.get();
            });
            [bytes, steps]
        });
        let linear = small.iter().zip(large).all(|(small, large)| large <= 25 * small);
        assert!(linear, "{name}, after writes: {writes}, went from {small:?} to {large:?}");
    }
}

#[test]
fn a_queues_operations_cost_ten_times_as_much_for_ten_times_the_work() {
    alone(|| {
        grows_linearly::<TQueue<_>>(
            |q, tx, n| q.push(tx, Counted(n)).and(q.push_front(tx, Counted(n))),
            ops!(
                |q, tx, n| q.push(tx, Counted(n)),
                q.push_front(tx, Counted(n)),
                q.pop(tx),
                q.pop_if(tx, |_| true),
                q.peek(tx),
                q.get(tx, n),
                q.len(tx).and(q.len_at_least(tx, n)),
                q.iter(tx).next_back().transpose(),
                q.drain(tx, ..1),
                q.clear(tx),
                undone(tx, |tx| q.clear(tx)),
                if n % 8 == 0 { q.retain(tx, |value| value.0 != n) } else { Ok(()) },
            ),
        )
    });
}

#[test]
fn a_vectors_operations_cost_ten_times_as_much_for_ten_times_the_work() {
    alone(|| {
        grows_linearly::<TVector<_>>(
            |v, tx, n| v.push(tx, Counted(n)).and(v.set(tx, n, Counted(n))),
            ops!(
                |v, tx, n| v.push(tx, Counted(n)),
                v.pop(tx),
                v.pop_if(tx, |_| true),
                v.delete_last(tx),
                v.get(tx, n).and(v.last(tx)),
                v.replace(tx, n, Counted(n)),
                v.swap(tx, 0, n),
                v.swap_remove(tx, 0),
                v.len(tx).and(v.len_at_least(tx, n)),
                v.iter(tx).next_back().transpose(),
                v.insert(tx, 0, Counted(n)),
                v.insert(tx, v.len(tx)? / 2, Counted(n)),
                v.remove(tx, 0),
                v.delete(tx, v.len(tx)? / 2),
                v.drain(tx, ..1),
                v.truncate(tx, v.len(tx)? - 1),
                v.resize(tx, n, Counted(n)),
                v.binary_search_by(tx, |value| value.cmp(&Counted(n))),
                if n == 0 { v.sort_by(tx, Ord::cmp) } else { Ok(()) },
                if n % 8 == 0 { v.retain(tx, |value| value.0 != n) } else { Ok(()) },
            ),
        )
    });
}

#[test]
fn a_priority_queues_operations_cost_ten_times_as_much_for_ten_times_the_work() {
    alone(|| {
        grows_linearly::<TPriorityQueue<_>>(
            |q, tx, n| q.push(tx, Counted(n * 7 % 40)),
            ops!(
                |q, tx, n| q.push(tx, Counted(n)),
                q.pop(tx),
                q.pop_if(tx, |_| true),
                q.pop(tx).and(q.push(tx, Counted(n))),
                q.peek(tx),
                q.len(tx).and(q.len_at_least(tx, n)),
                q.drain(tx),
                q.clear(tx),
                if n == 0 {
                    q.to_vec(tx).and(q.retain(tx, |value| value.0 % 2 == 0))
                } else {
                    Ok(())
                },
            ),
        )
    });
}

#[test]
fn a_long_update_of_a_vector_commits_at_once_beside_a_running_pusher() {
    const LEN: usize = 50_000;
    let (vector, done) = (TVector::from_iter(0..LEN), AtomicBool::new(false));
    let (pushes, mut attempts) = (AtomicUsize::new(0), 0);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                atomically(|tx| vector.push(tx, 0));
                pushes.fetch_add(1, Relaxed);
            }
        });
        atomically(|tx| {
            attempts += 1;
            for index in 0..LEN {
                // However the threads are scheduled, pushes fall within the first attempt.
                let seen = pushes.load(Relaxed);
                while attempts == 1 && index % 5000 == 0 && pushes.load(Relaxed) < seen + 2 {
                    thread::yield_now();
                }
                vector.update(tx, index, |n| n + 1)?;
            }
            Ok(())
        });
        done.store(true, Relaxed);
    });
    assert_eq!(attempts, 1);
    assert!(vector.into_iter().take(LEN).eq(1..=LEN));
}

/// Does each operation 1,000 times in one transaction, and has another thread commit `rival` after
/// each. Revalidating takes time linear in the reads, so to do it at every step would be quadratic.
fn seldom_revalidates<C: Sync>(make: fn() -> C, rival: Op<C>, ops: &[(&str, Op<C>)]) {
    stats::enable();
    for &(name, op) in ops {
        let (collection, (ask, asked), (answer, answered)) =
            (&make(), mpsc::channel(), mpsc::channel());
        stats::reset();
        thread::scope(|scope| {
            scope.spawn(move || {
                for n in asked {
                    // Without opacity, the rival adds no revalidations of its own.
                    Options::new().opaque(false).run(|tx| rival(collection, tx, n)).unwrap();
                    answer.send(()).unwrap();
                }
            });
            atomically(|tx| {
                (0..1000).try_for_each(|n| {
                    op(collection, tx, n)?;
                    ask.send(n).unwrap();
                    answered.recv().unwrap();
                    Ok(())
                })
            });
            drop(ask);
        });
        let report = stats::report();
        let (aborts, revalidations) = (report.aborts(), report.revalidations());
        assert!(aborts == 0 && revalidations < 100, "{name}: {aborts} aborts, {revalidations}");
    }
}

#[test]
fn work_at_one_end_seldom_revalidates_for_commits_at_the_other() {
    alone(|| {
        seldom_revalidates::<TQueue<usize>>(
            || TQueue::from_iter(0..2000),
            |q, tx, n| q.push(tx, n),
            ops!(
                |q, tx, n| q.pop(tx),
                q.get(tx, n),
                q.is_empty(tx).and(q.pop(tx)),
                q.pop_if(tx, |_| true),
                q.drain(tx, ..2),
            ),
        );
        let half_full = || {
            let queue = TQueue::bounded(4000);
            atomically(|tx| queue.extend(tx, 0..2000));
            queue
        };
        seldom_revalidates::<TQueue<usize>>(
            half_full,
            |q, tx, _| q.pop(tx).map(drop),
            ops!(|q, tx, n| q.push(tx, n), q.is_full(tx),),
        );
        seldom_revalidates::<TVector<usize>>(
            || TVector::from_iter(0..2000),
            |v, tx, n| v.push(tx, n),
            ops!(
                |v, tx, n| v.get(tx, n),
                v.set(tx, n, 0),
                v.swap(tx, n, n + 1),
                v.is_empty(tx),
                v.push(tx, n).and(v.update(tx, n, |old| old + 1)),
            ),
        );
    });
}
