//! What a table takes, and what it gives back.

use sto_types::{THashSet, atomically};

use crate::Map;
use crate::emptying::percent_kept;
use crate::process::alone;

const KEYS: u64 = 300_000;

#[test]
fn removing_every_key_one_by_one_gives_back_nine_tenths_of_the_memory() {
    alone(|| {
        let fill = || {
            let map = Map::new();
            (0..KEYS).for_each(|key| map.store(key, key));
            map
        };
        let kept = percent_kept(fill, |map| (0..KEYS).for_each(|key| assert!(map.discard(&key))));
        println!("it kept {kept}%");
        assert!(kept <= 10);
    });
}

#[test]
fn so_does_clearing_a_set_that_was_collected() {
    alone(|| {
        let fill = || THashSet::<u64>::from_iter(0..KEYS);
        let kept = percent_kept(fill, |set| atomically(|tx| set.clear(tx)));
        println!("it kept {kept}%");
        assert!(kept <= 10);
    });
}

#[test]
fn a_table_keeps_the_room_that_it_was_made_with() {
    alone(|| {
        let churn = |map: &Map| {
            atomically(|tx| map.extend(tx, (0..30_000).map(|key| (key, key))));
            atomically(|tx| map.clear(tx));
        };
        let kept = percent_kept(|| Map::with_capacity(10_000), churn);
        assert!((95..=120).contains(&kept), "it kept {kept}%");
    });
}

/// Resident memory includes what the allocator adds.
#[cfg(target_os = "linux")]
#[test]
fn an_entry_takes_64_bytes_after_loading_and_80_under_a_sliding_window() {
    use sto_types::{fail, try_atomically};

    use crate::process::resident;

    alone(|| {
        let window: u64 = if cfg!(debug_assertions) { 50_000 } else { 1_000_000 };
        // The first transaction brings in what does not depend on the number of keys.
        Map::new().store(0, 0);
        let (map, start) = (Map::new(), resident());
        let each = || (resident() - start) as u64 / window;
        (0..window).for_each(|key| map.store(key, key));
        println!("{} bytes after loading", each());
        assert!(each() <= 64);
        for lap in 1..=4 {
            for key in lap * window..(lap + 1) * window {
                _ = try_atomically(|tx| fail::<(), _>(map.put(tx, !key, 0)?));
                atomically(|tx| map.put(tx, key, key).and(map.delete(tx, &(key - window))));
            }
            println!("{} bytes after lap {lap}", each());
            assert!(each() <= 80);
        }
    });
}
