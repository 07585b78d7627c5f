//! Long transactions and long scans on an ordered map: the `Map` of the test binary that includes this.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use sto_types::testkit::{Conflict, Rng, conflict, conflict_outside};
use sto_types::{MapEntry, TxResult, Txn, atomically};

use crate::chase;

type Map = crate::Map<u64, u64>;
type Model = BTreeMap<u64, u64>;

const KEYS: u64 = 300;

fn tens(len: u64) -> Map {
    (0..len).map(|n| (10 * n, n)).collect()
}

/// Removes stretches of keys, scans across them, writes into them, and rolls some of that back.
fn operate<'tx>(tx: &Txn<'tx>, map: &'tx Map, model: &mut Model, rng: &mut Rng) -> TxResult<()> {
    let key = rng.below(KEYS);
    match rng.below(12) {
        0..2 => {
            for key in key..key + rng.below(24) {
                assert_eq!(map.remove(tx, &key)?, model.remove(&key));
            }
        }
        2 => assert_eq!(map.insert(tx, key, 1)?, model.insert(key, 1)),
        3 => {
            map.upsert_at_commit(tx, key, |_| 2)?;
            model.insert(key, 2);
        }
        4 => assert_eq!(map.entry(tx, key)?.or_insert(3)?, model.entry(key).or_insert(3)),
        5 => assert_eq!(
            (map.pop_first(tx)?, map.pop_last(tx)?),
            (model.pop_first(), model.pop_last())
        ),
        6 => {
            let (mut inner, keeps) = (model.clone(), rng.one_in(3));
            let scope = |tx: &Txn<'tx>| {
                (0..8).try_for_each(|_| operate(tx, map, &mut inner, rng))?;
                tx.wait_until(keeps)
            };
            tx.or_else(scope, |_| Ok(()))?;
            if keeps {
                *model = inner;
            }
        }
        _ => {
            let high = key + 1 + rng.below(80);
            let mut bound = |key| [Included(key), Excluded(key), Unbounded][rng.below(3) as usize];
            let bounds = (bound(key), bound(high));
            let mut ours = map.range(tx, bounds);
            let mut theirs = model.range(bounds).map(|(key, value)| (*key, *value));
            for _ in 0..rng.below(20) {
                match rng.below(2) {
                    0 => assert_eq!(ours.next().transpose()?, theirs.next()),
                    _ => assert_eq!(ours.next_back().transpose()?, theirs.next_back()),
                }
            }
        }
    }
    Ok(())
}

#[test]
fn scans_across_a_transactions_own_removals_agree_with_a_btree_map() {
    for seed in 0..40 {
        let start = Model::from_iter((0..KEYS).filter(|key| key % 7 > 0).map(|key| (key, 0)));
        let map = Map::from_iter(start.clone());
        let model = atomically(|tx| {
            let (mut model, mut rng) = (start.clone(), Rng::new(seed));
            (0..150).try_for_each(|_| operate(tx, &map, &mut model, &mut rng))?;
            Ok(model)
        });
        map.check_invariants();
        assert_eq!(map.into_inner(), model);
    }
}

#[test]
fn a_stretch_that_is_jumped_over_still_conflicts_and_nothing_beyond_it_does() {
    for (key, expected) in [(5, Conflict::Reruns), (495, Conflict::Reruns), (2995, Conflict::None)]
    {
        let found = conflict(
            || tens(300),
            |map, tx| (0..100).try_for_each(|_| map.pop_first(tx).map(drop)),
            |map, tx| map.put(tx, key, 0),
        );
        assert_eq!(found, expected, "{key}");
    }
}

#[test]
fn a_scan_beside_a_faster_inserter_ends() {
    let make = || Map::from_iter((0..chase::START).map(|key| (key, 0)));
    chase::ends(
        make,
        |map, tx, key| map.put(tx, key, 0),
        |map, tx, step| map.iter(tx).try_for_each(|pair| pair.map(|_| step())),
    );
    chase::ends(
        make,
        |map, tx, key| map.put(tx, key, 0),
        |map, tx, step| {
            map.retain(tx, |_, _| {
                step();
                true
            })
        },
    );
    chase::ends(
        || Map::from_iter((0..chase::START).map(|key| (!key, 0))),
        |map, tx, key| map.put(tx, !key, 0),
        |map, tx, step| map.range(tx, 1..).rev().try_for_each(|pair| pair.map(|_| step())),
    );
}

#[test]
fn a_long_scan_that_is_not_outrun_ignores_inserts_beyond_it() {
    let found = conflict_outside(
        || tens(1000),
        |map, tx| map.range(tx, ..9000).try_for_each(|pair| pair.map(drop)),
        |map| map.store(9995, 0),
    );
    assert_eq!(found, Conflict::None);
}

#[test]
fn a_scan_that_follows_its_own_inserts_is_not_outrun() {
    let found = conflict_outside(
        || Map::from_iter((0..100).map(|n| (if n == 0 { 0 } else { 5000 + n }, 0))),
        |map, tx| map.range(tx, ..1000).try_for_each(|pair| map.put(tx, pair?.0 + 1, 0)),
        |map| map.store(9995, 0),
    );
    assert_eq!(found, Conflict::None);
}

#[test]
fn an_entry_shows_what_is_written_through_it() {
    let map = Map::from([(1, 10)]);
    atomically(|tx| {
        let MapEntry::Occupied(mut entry) = map.entry(tx, 1)? else { panic!("1 has a value") };
        assert_eq!((entry.insert(11)?, entry.get(), entry.key()), (&10, &11, &1));
        assert_eq!(format!("{entry:?}"), "OccupiedEntry { key: 1, value: 11 }");
        // A removal by other means does not stop the entry from setting the key again.
        map.delete(tx, &1)?;
        entry.insert(12)?;
        let MapEntry::Vacant(entry) = map.entry(tx, 2)? else { panic!("2 has no value") };
        assert_eq!(entry.into_key(), 2);
        assert_eq!(map.entry(tx, 3)?.or_insert_with_key(|key| 10 * key)?, &30);
        assert_eq!((map.entry(tx, 4)?.or_default()?, map.len(tx)?), (&0, 3));
        Ok(())
    });
    map.check_invariants();
    assert_eq!(Vec::from_iter(map), [(1, 12), (3, 30), (4, 0)]);
}

#[test]
fn a_comparison_of_the_length_conflicts_only_if_its_answer_changes() {
    use Conflict::{None, Reruns};
    // The map has seven keys, and eight with the transaction's own.
    for (n, on_insert, on_removal) in
        [(0, None, None), (7, None, Reruns), (8, Reruns, None), (usize::MAX, None, None)]
    {
        let found = [true, false].map(|inserts| {
            conflict(
                || tens(7),
                |map, tx| {
                    map.put(tx, 5, 0)?;
                    map.len_at_most(tx, n).map(|at_most| assert_eq!(at_most, n >= 8))
                },
                |map, tx| if inserts { map.put(tx, 45, 0) } else { map.delete(tx, &40).map(drop) },
            )
        });
        assert_eq!(found, [on_insert, on_removal], "{n}");
    }
}

#[test]
fn a_bound_on_the_length_holds_among_many_inserters() {
    let map = &Map::new();
    let fill = move |thread: u64| {
        for key in (0..400).map(|n| 4 * n + thread) {
            atomically(|tx| if map.len_at_most(tx, 699)? { map.put(tx, key, 0) } else { Ok(()) });
        }
    };
    std::thread::scope(|scope| (0..4).for_each(|thread| _ = scope.spawn(move || fill(thread))));
    assert_eq!(atomically(|tx| map.len(tx)), 700);
}

#[cfg(not(sto_hostile))]
#[test]
fn a_map_keeps_a_tenth_of_its_memory_or_less_when_its_keys_are_gone() {
    use crate::emptying::percent_kept;

    const LEN: u64 = 20_000;
    let loaded = || Map::from_iter((0..LEN).map(|key| (key, key)));
    let scattered = || (0..LEN).map(|n| n * 7919 % LEN);
    let stored = || {
        let map = Map::new();
        scattered().for_each(|key| map.store(key, key));
        map
    };
    crate::support::resident::alone(|| {
        let kept = [
            percent_kept(stored, |map| (0..LEN).for_each(|key| assert!(map.discard(&key)))),
            percent_kept(stored, |map| atomically(|tx| map.clear(tx))),
            percent_kept(loaded, |map| scattered().for_each(|key| assert!(map.discard(&key)))),
            // The oldest key stays.
            percent_kept(stored, |map| (1..LEN).for_each(|key| assert!(map.discard(&key)))),
        ];
        assert!(kept.iter().all(|&percent| percent <= 10), "{kept:?}");
    });
}
