//! The hash table's conflicts, and the layer that all maps share.

use std::hash::{BuildHasherDefault, Hasher};

use sto_types::{THashSet, THashTable, TxResult, atomically, fail, try_atomically};

use crate::script::{Operation, Script, alone, conflicts};

type Map = THashTable<u32, u32>;

#[derive(Default)]
struct Constant;

impl Hasher for Constant {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        7
    }
}

#[test]
fn a_hash_table_conflicts_as_its_table_says() {
    let _turn = alone();
    // Key 1 is `k`, and is present. Key 2 is present too, and 3 is not.
    let columns: [Operation<Map>; 5] = [
        |tx, m| m.put(tx, 1, 9),
        |tx, m| m.remove(tx, &1).map(drop),
        |tx, m| m.put(tx, 2, 9),
        |tx, m| m.remove(tx, &2).map(drop),
        |tx, m| m.put(tx, 3, 9),
    ];
    let reads = [true, true, false, false, false];
    let rows: [(Operation<Map>, [bool; 5]); 12] = [
        (|tx, m| m.get(tx, &1).map(drop), reads),
        (|tx, m| m.insert(tx, 1, 5).map(drop), reads),
        (|tx, m| m.try_insert(tx, 1, 5).map(drop), reads),
        (|tx, m| m.remove(tx, &1).map(drop), reads),
        (|tx, m| m.put(tx, 1, 5), [false, true, false, false, false]),
        (|tx, m| m.upsert_at_commit(tx, 1, |_| 5), [false, true, false, false, false]),
        (|tx, m| m.len(tx).map(drop), [false, true, false, true, true]),
        (|tx, m| m.iter(tx).try_for_each(|entry| entry.map(drop)), [true; 5]),
        // Now 3 is `k`.
        (|tx, m| m.get(tx, &3).map(drop), [false, false, false, false, true]),
        (|tx, m| m.insert(tx, 3, 5).map(drop), [false, false, false, false, true]),
        (|tx, m| m.put(tx, 3, 5), [false; 5]),
        (|tx, m| m.insert(tx, 4, 5).map(drop), [false; 5]),
    ];
    for (row, (first, expected)) in rows.into_iter().enumerate() {
        let found = columns.map(|second| conflicts([(1, 0), (2, 0)].into(), first, second));
        assert_eq!(found, expected, "row {row}");
    }
}

#[test]
fn growth_aborts_nobody_and_hides_no_insert() {
    let _turn = alone();
    for (first_inserted, attempts) in [(3, 1), (2, 2)] {
        let (map, script) = (Map::from([(0, 0)]), Script::default());
        atomically(|tx| {
            map.get(tx, &0)?;
            map.get(tx, &2)?;
            (10_000..11_000).try_for_each(|key| map.insert(tx, key, 0).map(drop))?;
            script.interrupt(|| (first_inserted..5_000).for_each(|key| map.store(key, 0)));
            map.put(tx, 1, 0)
        });
        assert_eq!(script.attempts(), attempts);
        assert_eq!(atomically(|tx| map.len(tx)), 6_002 - first_inserted as usize);
    }
}

#[test]
fn every_short_sequence_on_one_key_is_seen_by_len_and_by_scans() {
    let _turn = alone();
    for plan in 0..2 * 5_u32.pow(4) {
        let mut start = (plan % 2 == 1).then_some(0);
        let map: Map = start.map(|value| (1, value)).into_iter().collect();
        start = atomically(|tx| {
            let mut model = start;
            for (value, step) in (1..).zip([2, 10, 50, 250].map(|unit| plan / unit % 5)) {
                match step {
                    0 => assert_eq!(map.insert(tx, 1, value)?, model.replace(value)),
                    1 => assert_eq!(map.remove(tx, &1)?, model.take()),
                    2 => (map.put(tx, 1, value)?, model = Some(value)).0,
                    3 => assert_eq!(map.len(tx)?, model.iter().len()),
                    _ => {
                        _ = tx.nested(|tx| {
                            (map.put(tx, 1, 99)?, map.len(tx)?, fail::<(), ()>(())).2
                        })?
                    }
                }
            }
            assert_eq!(map.len(tx)?, model.iter().len());
            assert_eq!(map.values(tx).collect::<TxResult<Vec<_>>>()?, Vec::from_iter(model));
            Ok(model)
        });
        assert_eq!((map.load(&1), atomically(|tx| map.len(tx))), (start, start.iter().len()));
    }
}

#[test]
fn a_key_that_was_swept_since_the_snapshot_does_not_read_as_always_missing() {
    let _turn = alone();
    let probes: [for<'tx> fn(&sto_types::Txn<'tx>, &'tx Map) -> TxResult<bool>; 3] = [
        |tx, map| map.contains_key(tx, &2),
        |tx, map| Ok(!map.try_insert(tx, 2, 0)?),
        |tx, map| Ok(map.iter(tx).collect::<TxResult<Vec<_>>>()?.len() == 2),
    ];
    for probe in probes {
        let (map, script) = (Map::from([(1, 1), (2, 0)]), Script::default());
        atomically(|tx| {
            let has_two = map.get(tx, &1)? == Some(1);
            script.interrupt(|| {
                atomically(|tx| map.put(tx, 1, 0).and(map.delete(tx, &2)));
                let _ = try_atomically(|tx| {
                    ((3..500).try_for_each(|key| map.put(tx, key, 0))?, fail::<(), ()>(())).1
                });
            });
            assert_eq!(probe(tx, &map)?, has_two);
            Ok(())
        });
    }
}

#[test]
fn a_blind_write_is_not_lost_when_another_thread_sweeps_its_entry() {
    let _turn = alone();
    for scans in [false, true] {
        let (map, script) = (Map::new(), Script::default());
        atomically(|tx| {
            map.put(tx, 1, 5)?;
            script
                .interrupt(|| _ = try_atomically(|tx| (map.put(tx, 1, 6)?, fail::<(), ()>(())).1));
            let seen = if scans { map.values(tx).next().transpose()? } else { map.get(tx, &1)? };
            assert_eq!(seen, Some(5));
            Ok(())
        });
        assert_eq!(map.load(&1), Some(5));
    }
}

#[test]
fn an_open_insert_neither_shows_nor_stops_anyone() {
    let (_turn, map, script) = (alone(), Map::new(), Script::default());
    atomically(|tx| {
        map.put(tx, 1, 5)?;
        script.interrupt(|| {
            assert_eq!(atomically(|tx| Ok((map.get(tx, &1)?, map.len(tx)?))), (None, 0));
            assert_eq!(atomically(|tx| map.insert(tx, 1, 6)), None);
        });
        Ok(())
    });
    assert_eq!((map.load(&1), atomically(|tx| map.len(tx)), script.attempts()), (Some(5), 1, 1));
}

#[test]
fn keys_whose_hashes_all_collide_stay_apart() {
    let (_turn, script) = (alone(), Script::default());
    let set: THashSet<u32, BuildHasherDefault<Constant>> = (0..300).collect();
    let seen = atomically(|tx| {
        let seen = set.contains(tx, &300)?;
        script.interrupt(|| _ = (set.discard(&7), set.store(300)));
        set.remove(tx, &8).map(|_| seen)
    });
    assert!(seen);
    assert_eq!(set.into_inner(), (0..=300).filter(|key| ![7, 8].contains(key)).collect());
}

#[test]
fn a_bulk_load_keeps_the_last_value_of_a_key_and_takes_borrowed_lookups() {
    let _turn = alone();
    let pairs = (0..3_000).filter(|_| true).map(|n| ((n % 1_000).to_string(), n));
    let map: THashTable<String, u32> = pairs.collect();
    assert_eq!(atomically(|tx| Ok((map.len(tx)?, map.get(tx, "42")?))), (1_000, Some(2_042)));
    atomically(|tx| map.retain(tx, |key, _| key.len() == 1));
    assert_eq!(map.into_iter().count(), 10);
}

#[test]
fn a_set_lends_its_values_and_its_hasher() {
    let _turn = alone();
    let set = THashSet::with_capacity_and_hasher(8, BuildHasherDefault::<Constant>::default());
    atomically(|tx| set.insert(tx, "a".to_owned()));
    assert!(atomically(|tx| Ok(set.iter_ref(tx).collect::<TxResult<Vec<_>>>()? == ["a"])));
    assert_eq!(set.hasher(), &BuildHasherDefault::default());
}
