//! What a transaction costs in memory.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use sto_types::{
    TArray, TBox, TCounter, THashTable, TPlain, TxResult, atomically, fail, reclaim, snapshot,
    try_atomically,
};

use crate::script::{alone, elsewhere};

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    static LIVE_BYTES: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it only counts, and leaves the rest to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        LIVE_BYTES.set(LIVE_BYTES.get() + layout.size() as isize);
        // SAFETY: the caller's promises are the ones it needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE_BYTES.set(LIVE_BYTES.get() - layout.size() as isize);
        // SAFETY: as for `alloc`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn a_box_of_an_integer_is_two_words() {
    assert_eq!(size_of::<TBox<i64>>(), 16);
}

#[test]
fn a_warmed_up_transaction_on_primitives_allocates_nothing() {
    let (_turn, array, count) = (alone(), TArray::from_fn(500, |_| 0.5), TCounter::new(0));
    let (row, map) = (TPlain::new([0_u32; 9]), THashTable::from([(1_u64, 0_u64)]));
    let step = || {
        atomically(|tx| {
            (0..array.len()).try_for_each(|index| array.update(tx, index, |x| x + 1.0))?;
            tx.or_else(|tx| count.add(tx, 1).and(tx.retry()), |tx| count.at_least(tx, 0))?;
            row.update_at_commit(tx, |row| row.map(|n| n + 1))?;
            map.put(tx, 1, map.get(tx, &1)?.or(map.get(tx, &2)?).unwrap_or(0) + 1)
        })
    };
    (0..5).for_each(|_| step());
    let before = ALLOCATIONS.get();
    (0..50).for_each(|_| step());
    assert_eq!((ALLOCATIONS.get() - before, map.load(&1)), (0, Some(55)));
}

#[test]
fn a_loop_over_one_box_needs_bounded_memory() {
    let (_turn, read, written) = (alone(), TBox::new(1), TBox::new(0));
    let before = LIVE_BYTES.get();
    let grown = atomically(|tx| {
        (0..500_000).try_for_each(|_| written.set(tx, written.get(tx)? + read.get(tx)?))?;
        Ok(LIVE_BYTES.get() - before)
    });
    assert!(grown < 2 << 20, "{grown} bytes");
}

#[test]
fn a_sliding_window_of_inserts_removals_and_aborted_inserts_leaves_memory_flat() {
    let (_turn, map) = (alone(), THashTable::new());
    let slide = |keys: std::ops::Range<u64>| {
        for key in keys {
            atomically(|tx| map.put(tx, key + 100, key).and(map.delete(tx, &key)));
            let _ = try_atomically(|tx| (map.put(tx, !key, key)?, fail::<(), ()>(())).1);
        }
        reclaim();
        LIVE_BYTES.get()
    };
    let (early, late) = (slide(0..5_000), slide(5_000..50_000));
    assert!(late - early < 16 << 10, "from {early} to {late} bytes");
}

#[test]
fn the_logs_of_a_huge_commit_shrink_again() {
    let (_turn, array) = (alone(), TArray::from_fn(2_000_000, |_| 0_u32));
    atomically(|tx| array.update(tx, 0, |n| n + 1));
    let before = LIVE_BYTES.get();
    atomically(|tx| (0..array.len()).try_for_each(|index| array.update(tx, index, |n| n + 1)));
    atomically(|tx| array.update(tx, 0, |n| n + 1));
    let kept = LIVE_BYTES.get() - before;
    assert!(kept < 1 << 20, "{kept} bytes");
}

#[test]
fn a_counter_that_is_hit_again_and_again_under_a_snapshot_keeps_one_old_value() {
    let (_turn, hits) = (alone(), TCounter::new(7));
    let hit = |times| {
        (0..times).for_each(|_| atomically(|tx| hits.add(tx, 1)));
        LIVE_BYTES.get()
    };
    let (seen, (early, late)) = snapshot(|tx| {
        let bytes = elsewhere(|| (hit(1), hit(200_000)));
        Ok((hits.get(tx)?, bytes))
    });
    assert_eq!((seen, late - early), (7, 0));
}

#[test]
fn a_snapshot_keeps_no_log_of_its_reads() {
    let (_turn, map) =
        (alone(), THashTable::<u32, u32>::from_iter((0..100_000).map(|key| (key, 1))));
    let before = LIVE_BYTES.get();
    let (sum, grown) =
        snapshot(|tx| Ok((map.values(tx).sum::<TxResult<u32>>()?, LIVE_BYTES.get() - before)));
    assert!(sum == 100_000 && grown < 64 << 10, "{grown} bytes");
}
