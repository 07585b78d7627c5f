//! Resident memory, which includes what the allocator adds.
#![cfg(all(target_os = "linux", not(sto_hostile)))]

use sto_types::{TMasstree, atomically, fail, try_atomically};

use crate::Random;
use crate::support::resident::{alone, resident};

#[test]
fn an_entry_takes_at_most_64_bytes_in_any_order_of_loading() {
    const LEN: u64 = 50_000;
    let orders: [fn(u64) -> u64; 4] =
        [|n| Random(n).next(), |n| n, |n| !n, |n| Random(n).below(10) << 32 | n];
    alone(|| {
        let _kept = orders.map(|key| {
            let map = TMasstree::<u64, u64>::new();
            map.store(0, 0);
            let start = resident();
            (0..LEN).for_each(|n| map.store(key(n), n));
            let each = (resident() - start) as f64 / LEN as f64;
            assert!(each <= 64.0, "{each} bytes each");
            map
        });
    });
}

#[test]
fn a_sliding_window_over_leaves_and_layers_leaves_memory_flat() {
    let key = |n: u64| (n / 200, n / 4, n);
    alone(|| {
        let map = TMasstree::from_iter((0..8000).map(|n| (key(n), n)));
        let slide = |n: u64| {
            let _ = try_atomically(|tx| fail::<(), _>(map.put(tx, (n / 200, n / 4, !n), 0)?));
            atomically(|tx| map.put(tx, key(n), n).and(map.pop_first(tx)));
        };
        (8000..18_000).for_each(slide);
        let warm = resident();
        (18_000..48_000).for_each(slide);
        let growth = resident().saturating_sub(warm);
        assert!(growth < 1 << 18, "it grew by {growth} bytes");
        map.check_invariants();
    });
}

#[test]
fn paths_that_differ_only_at_the_start_and_the_end_take_at_most_600_bytes_each() {
    const LEN: usize = 10_000;
    alone(|| {
        // Each group of keys with one start needs a layer, so groups of two cost the most.
        let _kept = [2, 3, 50].map(|group| {
            let path = |n: usize| format!("/{:06}/{:x<68}{:04}", n / group, "", n % group);
            let map = TMasstree::<String, u64>::new();
            map.store(path(0), 0);
            let start = resident();
            (0..LEN).for_each(|n| map.store(path(n * 7919 % LEN), 0));
            let each = (resident() - start) / LEN;
            assert!(path(0).len() == 80 && each <= 600, "{each} bytes each in groups of {group}");
            map.check_invariants();
            let start = crate::emptying::allocated();
            let loaded =
                TMasstree::from_iter((0..LEN).map(|n| (path(n).as_str().to_owned(), 0_u64)));
            let each_loaded = (crate::emptying::allocated() - start) / LEN;
            assert!(each_loaded <= 600, "{each_loaded} bytes each in groups of {group}");
            (map, loaded)
        });
    });
}
