//! Loom models of the hash table, whose buckets hold two keys here.
#![cfg(loom)]

#[path = "support/model.rs"]
mod model;

use std::sync::Arc;

use model::{explore, race};
use sto_types::{TBox, THashTable, TxResult, atomically, fail, try_atomically};

type Map = THashTable<u8, u8>;

/// A table that its next insert makes grow.
fn full() -> Arc<Map> {
    let map = Map::new();
    (1..=2).for_each(|key| map.store(key, key));
    Arc::new(map)
}

#[test]
fn two_that_each_find_the_others_key_missing_do_not_both_insert() {
    explore(1, || {
        let map = Arc::new(Map::new());
        let unless = |map: &Map, theirs, mine| {
            atomically(
                |tx| if map.contains_key(tx, &theirs)? { Ok(()) } else { map.put(tx, mine, 0) },
            )
        };
        race(&map, move |map| unless(map, 1, 2), |map| unless(map, 2, 1));
        assert_eq!(atomically(|tx| map.len(tx)), 1);
    });
}

#[test]
fn only_one_of_two_inserts_of_a_key_is_first() {
    explore(2, || {
        let map = Arc::new(Map::new());
        let insert = |map: &Map| atomically(|tx| map.try_insert(tx, 1, 0));
        let (first, second) = race(&map, insert, insert);
        assert_ne!(first, second);
    });
}

#[test]
fn a_lookup_finds_its_key_during_growth() {
    explore(3, || {
        let ((), found) =
            race(&full(), |map| map.store(3, 3), |map| atomically(|tx| map.get(tx, &2)));
        assert_eq!(found, Some(2));
    });
}

#[test]
fn growth_loses_no_insert_and_no_removal() {
    explore(2, || {
        let map = full();
        race(
            &map,
            |map| map.store(3, 3),
            |map| atomically(|tx| map.put(tx, 4, 4).and(map.delete(tx, &1))),
        );
        assert_eq!([1, 2, 3, 4].map(|key| map.load(&key)), [None, Some(2), Some(3), Some(4)]);
    });
}

#[test]
fn growth_does_not_hide_an_insert_from_one_who_found_the_key_missing() {
    explore(1, || {
        let shared = Arc::new((full(), TBox::new(0)));
        race(
            &shared,
            |(map, mark)| atomically(|tx| map.put(tx, 3, mark.get(tx)?)),
            |(map, mark)| {
                atomically(|tx| mark.set(tx, if map.contains_key(tx, &3)? { 1 } else { 2 }))
            },
        );
        assert!([(Some(0), 1), (Some(2), 2)].contains(&(shared.0.load(&3), shared.1.load())));
    });
}

#[test]
fn unlinking_never_removes_the_same_key_inserted_since() {
    explore(2, || {
        let map = full();
        let (_, old) =
            race(&map, |map| map.discard(&1), |map| atomically(|tx| map.insert(tx, 1, 9)));
        assert_eq!(map.load(&1), if old.is_some() { None } else { Some(9) });
    });
}

#[test]
fn sweeping_an_aborted_insert_does_not_lose_anothers() {
    explore(2, || {
        let map = Arc::new(Map::new());
        race(
            &map,
            |map| try_atomically(|tx| (map.put(tx, 1, 0)?, fail::<(), ()>(())).1).unwrap_err(),
            |map| {
                atomically(|tx| {
                    map.put(tx, 1, 9)?;
                    assert_eq!(map.get(tx, &1)?, Some(9));
                    Ok(())
                })
            },
        );
        assert_eq!(map.load(&1), Some(9));
    });
}

#[test]
fn a_key_that_moves_is_always_in_one_place() {
    explore(2, || {
        race(
            &Arc::new(Map::from([(1, 0)])),
            |map| atomically(|tx| map.delete(tx, &1).and(map.put(tx, 2, 0))),
            |map| {
                atomically(|tx| {
                    assert_ne!(map.contains_key(tx, &2)?, map.contains_key(tx, &1)?);
                    assert_eq!(map.iter(tx).collect::<TxResult<Vec<_>>>()?.len(), 1);
                    Ok(())
                })
            },
        );
    });
}

#[test]
fn an_insert_wakes_one_who_found_the_key_missing() {
    explore(2, || {
        race(
            &Arc::new(Map::new()),
            |map| atomically(|tx| tx.wait_until(map.contains_key(tx, &1)?)),
            |map| map.store(1, 1),
        );
    });
}
