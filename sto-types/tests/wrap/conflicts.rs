//! Each cell of each type's table of conflicts.

use sto_types::testkit::{Conflict, conflict};
use sto_types::wrap::*;
use sto_types::{TxResult, Txn, atomically};

type Op<T> = for<'tx> fn(&'tx T, &Txn<'tx>) -> TxResult<()>;

/// A row is the open transaction and a column the second: `.` none, `W` waits, `R` the row reruns.
#[track_caller]
fn table<T: Sync>(make: impl Fn() -> T, ops: &[Op<T>], expected: &str) {
    let cell = |first, second| match conflict(&make, first, second) {
        Conflict::None => '.',
        Conflict::Waits => 'W',
        _ => 'R',
    };
    let row = |&first| ops.iter().map(|&second| cell(first, second)).collect::<String>();
    assert_eq!(ops.iter().map(row).collect::<Vec<_>>().join(" "), expected);
}

/// `get` of a key, a write to it, an insert of another, and `len`.
macro_rules! map_tables {
    ($($name:ident: $map:ty => $expected:expr,)*) => {$(
        #[test]
        fn $name() {
            let ops: [Op<$map>; 4] = [
                |map, tx| map.get(tx, &1).map(drop),
                |map, tx| map.put(tx, 1, 5),
                |map, tx| map.put(tx, 2, 5),
                |map, tx| map.len(tx).map(drop),
            ];
            table(|| <$map>::from([(1, 0)]), &ops, $expected);
        }
    )*};
}

const LOCKING: &str = ".W.. WW.W ..WW .WW.";
const VALIDATING: &str = ".R.. .R.. ..R. .RR.";

map_tables! {
    a_boosted_map_locks_by_key: BoostedHashMap<u64, u64> => LOCKING,
    a_pessimistic_table_locks_by_key: PessimisticHashTable<u64, u64> => LOCKING,
    a_pessimistic_lazy_map_locks_by_key: LazyHashMap<u64, u64, Pessimistic> => LOCKING,
    a_pessimistic_snapshot_map_locks_by_key: SnapshotMap<u64, u64, Pessimistic> => LOCKING,
    an_optimistic_lazy_map_validates_by_key: LazyHashMap<u64, u64> => VALIDATING,
    an_optimistic_snapshot_map_validates_by_key: SnapshotMap<u64, u64> => VALIDATING,
    a_predicated_map_validates_by_key: PredicatedMap<u64, u64> => VALIDATING,
}

#[test]
fn claims_conflict_by_mode_and_one_exclusive_lock_makes_all_conflict() {
    let ops: [Op<Pessimistic>; 4] = [
        |locks, tx| locks.acquire(tx, &Claims::new().read(&1)),
        |locks, tx| locks.acquire(tx, &Claims::new().update(&1)),
        |locks, tx| locks.acquire(tx, &Claims::new().write(&1)),
        |locks, tx| locks.acquire(tx, &Claims::new().write(&2)),
    ];
    table(Pessimistic::new, &ops, ".WW. W.W. WWW. ...W");
    table(Pessimistic::exclusive, &ops[..2], "WW WW");
}

#[test]
fn a_boosted_set_locks_by_value() {
    let ops: [Op<BoostedSkipSet<u64>>; 3] = [
        |set, tx| set.contains(tx, &1).map(drop),
        |set, tx| set.remove(tx, &1).map(drop),
        |set, tx| set.insert(tx, 2).map(drop),
    ];
    table(|| [1].into(), &ops, ".W. WW. ..W");
}

#[test]
fn a_boosted_heap_shares_its_lock_among_pushes() {
    let ops: [Op<BoostedHeap<u64>>; 4] = [
        |heap, tx| heap.push(tx, 9),
        |heap, tx| heap.peek(tx).map(drop),
        |heap, tx| heap.len(tx).map(drop),
        |heap, tx| heap.pop(tx).map(drop),
    ];
    table(|| [3, 5].into(), &ops, ".WWW W..W W..W WWWW");
    table(|| BoostedHeap::with_locks(Pessimistic::exclusive()), &ops[..1], "W");
}

#[test]
fn an_eager_priority_queue_lets_low_pushes_pass_each_other_and_peeks() {
    let ops: [Op<EagerPriorityQueue<u64>>; 6] = [
        |heap, tx| heap.push(tx, 5),
        |heap, tx| heap.push(tx, 9),
        |heap, tx| heap.pop(tx).map(drop),
        |heap, tx| heap.peek(tx).map(drop),
        |heap, tx| heap.len(tx).map(drop),
        |heap, tx| heap.contains(tx, &3).map(drop),
    ];
    table(|| [3, 5].into(), &ops, ".WW.WW WWWWWW WWWWWW .WW... WWW... WWW...");
}

fn lazy_heap_table<L: Locks>(expected: &str) {
    let ops: [Op<LazyPriorityQueue<u64, L>>; 5] = [
        |heap, tx| heap.push(tx, 5),
        |heap, tx| heap.push(tx, 9),
        |heap, tx| heap.pop(tx).map(drop),
        |heap, tx| heap.peek(tx).map(drop),
        |heap, tx| heap.len(tx).map(drop),
    ];
    table(|| [3, 5].into(), &ops, expected);
}

#[test]
fn a_lazy_priority_queue_lets_low_pushes_pass_each_other_and_peeks() {
    lazy_heap_table::<Pessimistic>(".WW.W WWWWW WWWWW .WW.. WWW..");
    lazy_heap_table::<Optimistic>(".RR.. RRR.. RRR.. .RR.. RRR..");
}

#[test]
fn the_ends_of_a_blocking_queue_meet_only_when_it_is_empty_or_full() {
    let holding = |len| {
        move || {
            let queue = BlockingQueue::bounded(2);
            (0..len).for_each(|n| atomically(|tx| queue.push(tx, n)));
            queue
        }
    };
    let ops: [Op<BlockingQueue<u64>>; 3] = [
        |queue, tx| queue.try_push(tx, 9).map(drop),
        |queue, tx| queue.pop(tx).map(drop),
        |queue, tx| queue.len(tx).map(drop),
    ];
    table(holding(1), &ops, "W.W .WW WW.");
    table(holding(0), &ops[..2], "WW WW");
    table(holding(2), &ops[..2], "WW WW");
}

#[test]
fn a_counters_changes_conflict_only_near_zero() {
    let ops: [Op<NonNegativeCounter>; 3] = [
        |count, tx| count.increment(tx),
        |count, tx| count.try_decrement(tx).map(drop),
        |count, tx| count.get(tx).map(drop),
    ];
    table(|| NonNegativeCounter::new(2), &ops, "..W ..W WW.");
    table(|| NonNegativeCounter::new(1), &ops[..2], ".. .W");
    table(|| NonNegativeCounter::new(0), &ops, ".WW W.. W..");
}

#[test]
fn permits_references_and_ids_are_taken_without_conflict() {
    table::<TSemaphore>(
        || TSemaphore::new(2),
        &[|s, tx| s.acquire(tx), |s, tx| s.release(tx)],
        ".. ..",
    );
    table::<TIdGenerator>(TIdGenerator::new, &[|ids, tx| ids.assign(tx).map(drop)], ".");
    let shared_twice = || {
        let shared = TRefCount::new(());
        atomically(|tx| shared.try_acquire(tx).map(drop));
        shared
    };
    let ops: [Op<TRefCount<()>>; 3] = [
        |shared, tx| shared.try_acquire(tx).map(drop),
        |shared, tx| shared.release(tx),
        |shared, tx| shared.count(tx).map(drop),
    ];
    table(shared_twice, &ops, "..W ..W WW.");
}
