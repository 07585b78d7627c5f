//! Resident memory, which includes what the allocator adds.

use std::thread;

use sto_types::testkit::Rng;
use sto_types::{TRBTree, atomically, fail, try_atomically};

use crate::emptying::percent_kept;
use crate::support::resident::{alone, resident};

#[test]
fn an_entry_takes_at_most_96_bytes_and_an_empty_tree_no_heap() {
    alone(|| {
        let (tree, mut rng, start) = (TRBTree::new(), Rng::new(1), resident());
        for len in [40_000, 80_000, 120_000] {
            (0..40_000).for_each(|value: u64| tree.store(rng.next_u64(), value));
            assert!(resident() - start <= 96 * len, "{} bytes each", (resident() - start) / len);
        }
        let start = resident();
        let empty = Vec::from_iter((0..100_000).map(|_| TRBTree::<u64, u64>::new()));
        assert!(resident() - start <= 136 * empty.len());
    });
}

#[test]
fn a_sliding_window_leaves_memory_flat() {
    alone(|| {
        let tree = TRBTree::from_iter((0..1000_u64).map(|key| (key, key.to_string())));
        let slide = |key: u64| {
            let _ = try_atomically(|tx| fail::<(), _>(tree.put(tx, !key, String::new())?));
            atomically(|tx| tree.put(tx, key, key.to_string()).and(tree.pop_first(tx)));
        };
        (1000..5000).for_each(slide);
        let warm = resident();
        (5000..55_000).for_each(slide);
        assert!(resident() < warm + (1 << 18), "it grew by {} bytes", resident() - warm);
        tree.check_invariants();
    });
}

#[test]
fn a_large_tree_is_built_and_dropped_on_a_small_stack() {
    let token = std::sync::Arc::new(());
    let pairs = Vec::from_iter((0..300_000).map(|key| (key, token.clone())));
    let work = move || drop(TRBTree::from_iter(pairs));
    thread::Builder::new().stack_size(1 << 16).spawn(work).unwrap().join().unwrap();
    assert_eq!(std::sync::Arc::strong_count(&token), 1);
}

#[test]
fn a_tree_frees_the_blocks_of_its_oldest_keys_while_it_still_has_others() {
    const LEN: u64 = 16_000;
    let fill = || {
        let tree = TRBTree::new();
        (0..LEN).for_each(|key| tree.store(key, key));
        tree
    };
    alone(|| {
        let kept = percent_kept(fill, |tree| {
            (0..LEN * 7 / 8).for_each(|key| assert!(tree.discard(&key)));
            tree.check_invariants();
        });
        assert!(kept <= 50, "{kept}%");
    });
}

#[test]
fn a_tree_of_300_000_keys_gives_its_memory_back() {
    let fill = || TRBTree::from_iter((0..300_000_u64).map(|key| (key, key)));
    alone(|| {
        let kept = percent_kept(fill, |tree| atomically(|tx| tree.clear(tx)));
        assert!(kept <= 1, "{kept}%");
    });
}
