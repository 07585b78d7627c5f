//! Loom models of the hash table, whose buckets hold two keys here, and whose segments hold four.

#[path = "../support/probe.rs"]
mod probe;

use std::sync::Arc;

use crate::model::{explore, race, spawn};
use loom::sync::mpsc;
use probe::{Placed, Probe};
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
fn a_write_that_races_a_removal_keeps_the_length_right() {
    for is_blind in [false, true] {
        explore(2, move || {
            let map = full();
            let write = move |map: &Map| match is_blind {
                true => map.store(1, 9),
                false => _ = atomically(|tx| map.update(tx, &1, |_| 9)),
            };
            race(&map, write, |map| assert!(map.discard(&1)));
            let (value, len) = atomically(|tx| Ok((map.get(tx, &1)?, map.len(tx)?)));
            assert!((value, len) == (None, 1) || (is_blind && (value, len) == (Some(9), 2)));
        });
    }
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

/// A table whose keys are their own hashes. Bit 1 of a key chooses its segment after a split.
fn placed(stored: &[u64], discarded: &[u64]) -> Arc<Placed> {
    let map = Placed::default();
    stored.iter().for_each(|&key| map.store(key, key));
    discarded.iter().for_each(|key| assert!(map.discard(key)));
    Arc::new(map)
}

/// One segment, which the next insert splits.
fn about_to_split() -> Arc<Placed> {
    placed(&[0, 1, 2, 3], &[])
}

/// Two segments, which the removal of any of the keys 0 to 3 merges.
fn about_to_merge() -> Arc<Placed> {
    placed(&[0, 1, 2, 3, 4], &[4])
}

fn keys(map: &Placed) -> Vec<u64> {
    let mut keys: Vec<_> = atomically(|tx| map.keys(tx).collect());
    keys.sort_unstable();
    keys
}

#[test]
fn a_lookup_finds_its_key_during_a_split_and_a_merge() {
    explore(2, || {
        assert_eq!(race(&about_to_split(), |map| map.store(4, 4), |map| map.load(&3)).1, Some(3));
    });
    explore(2, || {
        assert_eq!(race(&about_to_merge(), |map| map.discard(&0), |map| map.load(&3)).1, Some(3));
    });
}

#[test]
fn a_split_loses_no_insert() {
    explore(2, || {
        let map = about_to_split();
        race(&map, |map| map.store(4, 4), |map| map.store(6, 6));
        assert_eq!(keys(&map), [0, 1, 2, 3, 4, 6]);
    });
}

#[test]
fn a_merge_loses_no_insert_into_the_sibling() {
    explore(2, || {
        let map = about_to_merge();
        race(&map, |map| map.discard(&0), |map| map.store(6, 6));
        assert_eq!(keys(&map), [1, 2, 3, 6]);
    });
}

#[test]
fn two_siblings_that_each_start_a_merge_both_finish() {
    explore(2, || {
        let map = about_to_merge();
        race(&map, |map| map.discard(&0), |map| map.discard(&2));
        assert_eq!(keys(&map), [1, 3]);
    });
}

#[test]
fn an_iteration_meets_each_key_once_during_a_split_and_a_merge() {
    explore(2, || {
        // The placeholders split the table and their sweep merges it, and neither aborts the reader.
        let swell = |map: &Placed| {
            try_atomically(|tx| fail::<(), _>(map.extend(tx, [(1, 1), (4, 4)])?)).unwrap_err()
        };
        assert_eq!(race(&placed(&[0, 2, 3], &[]), swell, keys).1, [0, 2, 3]);
    });
}

#[test]
fn a_key_that_is_removed_as_the_log_opens_does_not_read_as_always_missing() {
    explore(2, || {
        race(
            &Arc::new((placed(&[0], &[]), TBox::new(false))),
            |(map, moved)| atomically(|tx| map.delete(tx, &0).and(moved.set(tx, true))),
            |(map, moved)| {
                atomically(|tx| {
                    let had_moved = moved.get(tx)?;
                    // The second miss opens the log.
                    map.get(tx, &1).and(map.get(tx, &2))?;
                    assert_ne!(map.contains_key(tx, &0)?, had_moved);
                    Ok(())
                })
            },
        );
    });
}

/// The key 0 is inserted after the first pass. Its removal, and that of enough others for the segment
/// to forget it, races with the second.
fn a_key_that_came_in_a_validation_is_noticed(misses: u64) {
    explore(2, move || {
        let (map, written, mut attempts) = (placed(&[], &[]), TBox::new(0), 0);
        (8..10).for_each(|key| map.store(key, 0));
        let ((ask, asked), (answer, answered)) = (mpsc::channel(), mpsc::channel());
        let shared = map.clone();
        let rival = spawn(move || {
            asked.recv().unwrap();
            shared.store(0, 0);
            answer.send(()).unwrap();
            [0].into_iter().chain(8..10).for_each(|key| assert!(shared.discard(&key)));
        });
        let probe = Probe::new(move |_| {
            ask.send(()).unwrap();
            answered.recv().unwrap();
        });
        atomically(|tx| {
            attempts += 1;
            if attempts > 1 {
                return Ok(());
            }
            (0..misses).try_for_each(|key| map.get(tx, &key).map(drop))?;
            probe.join(tx);
            written.set(tx, 1)
        });
        rival.join().unwrap();
        assert_eq!(attempts, 2);
    });
}

#[test]
fn a_segment_remembers_a_key_that_came_and_went_in_a_validation() {
    a_key_that_came_in_a_validation_is_noticed(1);
}

#[test]
fn the_log_remembers_a_key_that_came_and_went_in_a_validation() {
    a_key_that_came_in_a_validation_is_noticed(2);
}
