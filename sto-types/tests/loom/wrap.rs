//! Loom models of the abstract lock, and of what is built on it.

use std::sync::Arc;

use crate::model::{explore, race};
use loom::sync::atomic::AtomicU32;
use loom::sync::atomic::Ordering::Relaxed;
use sto_types::wrap::{
    BoostedHeap, Claims, ConcurrentMap, Eager, EagerPriorityQueue, Find, LazyMap, PredicatedMap,
    TSemaphore,
};
use sto_types::{Options, TBox, TxResult, Txn, atomically, fail, try_atomically};

/// Registers with no synchronisation of their own, so that only the abstract locks order them.
#[derive(Default)]
struct Registers(Eager<[AtomicU32; 2]>);

impl Registers {
    fn get<'tx>(&'tx self, tx: &Txn<'tx>, at: usize) -> TxResult<u32> {
        self.0.read(tx, |_| Claims::new().read(&at), |cells| cells[at].load(Relaxed))
    }

    fn set<'tx>(&'tx self, tx: &Txn<'tx>, at: usize, value: u32) -> TxResult<u32> {
        self.0.write(
            tx,
            |_| Claims::new().write(&at),
            |cells| cells[at].swap(value, Relaxed),
            move |cells, old| cells[at].store(old, Relaxed),
        )
    }

    fn values(&self) -> [u32; 2] {
        atomically(|tx| Ok([self.get(tx, 0)?, self.get(tx, 1)?]))
    }

    fn fill(&self, options: Options, order: [usize; 2], value: u32) {
        let fill = options
            .run(|tx| self.set(tx, order[0], value).and_then(|_| self.set(tx, order[1], value)));
        fill.expect("it has attempts enough");
    }
}

#[test]
fn two_readers_that_upgrade_lose_no_increment() {
    explore(2, || {
        let registers = Arc::new(Registers::default());
        let increment = |r: &Registers| atomically(|tx| r.set(tx, 0, r.get(tx, 0)? + 1));
        race(&registers, increment, increment);
        assert_eq!(registers.values(), [2, 0]);
    });
}

#[test]
fn a_deadlock_resolves_and_leaves_one_whole_transaction() {
    explore(2, || {
        let (registers, plain) = (Arc::new(Registers::default()), Options::new());
        race(&registers, move |r| r.fill(plain, [0, 1], 1), |r| r.fill(plain, [1, 0], 2));
        assert!(matches!(registers.values(), [1, 1] | [2, 2]));
    });
}

#[test]
fn an_escalated_transaction_wins_a_deadlock_in_one_attempt() {
    explore(2, || {
        let registers = Arc::new(Registers::default());
        let once = Options::new().escalate_after(0).max_attempts(1);
        race(&registers, move |r| r.fill(once, [0, 1], 1), |r| r.fill(Options::new(), [1, 0], 2));
        assert!(matches!(registers.values(), [1, 1] | [2, 2]));
    });
}

#[test]
fn nobody_sees_a_change_that_is_undone() {
    explore(3, || {
        let (_, seen) = race(
            &Arc::new(Registers::default()),
            |r| try_atomically(|tx| fail::<(), _>(r.set(tx, 0, 1)?)),
            |r| atomically(|tx| r.get(tx, 0)),
        );
        assert_eq!(seen, 0);
    });
}

#[test]
fn a_commit_wakes_one_who_slept_on_a_lock() {
    explore(2, || {
        race(
            &Arc::new(Registers::default()),
            |r| atomically(|tx| tx.wait_until(r.get(tx, 0)? == 1)),
            |r| atomically(|tx| r.set(tx, 0, 1)),
        );
    });
}

#[test]
fn a_permit_is_seen_together_with_its_transactions_other_writes() {
    explore(2, || {
        race(
            &Arc::new((TBox::new(false), TSemaphore::new(0))),
            |(flag, permits)| atomically(|tx| permits.release(tx).and(flag.set(tx, true))),
            |(flag, permits)| {
                atomically(|tx| {
                    assert_eq!(flag.get(tx)?, permits.try_acquire(tx)?);
                    Ok(())
                })
            },
        );
    });
}

/// A map with one key, whose value is zero when it is missing.
#[derive(Default)]
struct Single(AtomicU32);

impl ConcurrentMap for Single {
    type Key = ();
    type Value = u32;

    fn set(&self, (): (), value: Option<u32>) -> Option<u32> {
        self.0.store(value.unwrap_or(0), Relaxed);
        None
    }

    fn for_each(&self, visit: impl FnMut(&(), &u32)) {
        self.find(&(), visit);
    }
}

impl Find<()> for Single {
    fn find<R>(&self, (): &(), look: impl FnOnce(&(), &u32) -> R) -> Option<R> {
        Some(self.0.load(Relaxed)).filter(|&value| value > 0).map(|value| look(&(), &value))
    }
}

/// One thread removes the key and clears a box, and the other reads the box and then the key.
macro_rules! opacity {
    ($($name:ident: $map:ty,)*) => {$(
        #[test]
        fn $name() {
            explore(2, || {
                race(
                    &Arc::new((TBox::new(true), <$map>::from([((), 1)]))),
                    |(flag, map)| atomically(|tx| map.delete(tx, &()).and(flag.set(tx, false))),
                    |(flag, map)| {
                        atomically(|tx| {
                            assert_eq!(flag.get(tx)?, map.contains_key(tx, &())?);
                            Ok(())
                        })
                    },
                );
            });
        }
    )*};
}

opacity! {
    a_boosted_map_is_opaque_beside_a_box: sto_types::wrap::BoostedMap<Single>,
    an_optimistic_lazy_map_is_opaque_beside_a_box: LazyMap<Single>,
    a_reclaimed_predicate_is_opaque_beside_a_box: PredicatedMap<(), u32>,
}

#[test]
fn pushes_that_climb_past_each_other_leave_the_heap_in_order() {
    explore(1, || {
        let heap = Arc::new(BoostedHeap::from([1, 2, 3, 4]));
        assert_eq!(atomically(|tx| heap.peek(tx)), Some(4));
        let push = |value| move |heap: &BoostedHeap<u8>| atomically(|tx| heap.push(tx, value));
        race(&heap, push(6), push(5));
        assert!(std::iter::from_fn(|| atomically(|tx| heap.pop(tx))).eq((1..=6).rev()));
    });
}

#[test]
fn a_peek_sees_no_push_that_is_undone() {
    explore(1, || {
        let queue = Arc::new(EagerPriorityQueue::from([2]));
        let undone = |queue: &EagerPriorityQueue<u8>| {
            _ = try_atomically(|tx| fail::<(), _>(queue.push(tx, 1).and(queue.push(tx, 3))?));
        };
        assert_eq!(race(&queue, undone, |queue| atomically(|tx| queue.peek(tx))).1, Some(2));
    });
}
