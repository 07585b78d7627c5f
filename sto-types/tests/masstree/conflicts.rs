//! Each cell of the table of conflicts, and the phantoms that scans must notice.
#![cfg(not(sto_hostile))]

use std::time::Duration;

use sto_types::testkit::{Conflict, conflict};
use sto_types::{TMasstree, TxResult, Txn, atomically};

type Map = TMasstree<u64, u64>;
type Operation = for<'tx> fn(&'tx Map, &Txn<'tx>) -> TxResult<()>;

/// The multiples of 10 below 2000, with room in the first leaf.
fn tens() -> Map {
    let map = Map::from_iter((0..200).map(|n| (10 * n, n)));
    (20..25).for_each(|n| assert!(map.discard(&(10 * n))));
    map
}

/// Checks a row against a set and a removal of `key`, a set of 100, an insert and a removal in the
/// first leaf, and the same in the last. Each `y` is a conflict.
#[track_caller]
fn check_row(key: u64, first: Operation, expected: &str) {
    let columns = [
        (key, true),
        (key, false),
        (100, true),
        (105, true),
        (110, false),
        (1905, true),
        (1910, false),
    ];
    let found = columns.map(|(key, set)| {
        match conflict(tens, first, |map, tx| {
            if set { map.put(tx, key, 1) } else { map.delete(tx, &key).map(drop) }
        }) {
            Conflict::None => '-',
            Conflict::Reruns => 'y',
            _ => '?',
        }
    });
    assert_eq!(String::from_iter(found), expected);
}

#[test]
fn an_operation_on_a_key_that_exists_conflicts_on_that_key_alone() {
    check_row(50, |map, tx| map.get(tx, &50).map(drop), "yy-----");
    check_row(50, |map, tx| map.insert(tx, 50, 0).map(drop), "yy-----");
    check_row(50, |map, tx| map.remove(tx, &50).map(drop), "yy-----");
}

#[test]
fn finding_a_key_missing_conflicts_with_changes_to_its_leaf() {
    check_row(55, |map, tx| map.get(tx, &55).map(drop), "y--yy--");
    check_row(55, |map, tx| map.remove(tx, &55).map(drop), "y--yy--");
}

#[test]
fn an_entry_conflicts_as_a_lookup_does_and_a_drain_as_a_whole_scan() {
    check_row(50, |map, tx| map.entry(tx, 50)?.or_insert(0).map(drop), "yy-----");
    check_row(55, |map, tx| map.entry(tx, 55)?.or_insert(0).map(drop), "y--yy--");
    check_row(50, |map, tx| map.drain(tx).map(drop), "yyyyyyy");
}

#[test]
fn inserting_a_new_key_conflicts_on_that_key_alone() {
    check_row(55, |map, tx| map.insert(tx, 55, 0).map(drop), "y------");
}

#[test]
fn a_put_conflicts_only_with_the_keys_removal() {
    check_row(50, |map, tx| map.put(tx, 50, 0), "-y-----");
    check_row(55, |map, tx| map.put(tx, 55, 0), "-------");
}

#[test]
fn a_scan_conflicts_on_the_keys_and_leaves_that_it_passed() {
    check_row(50, |map, tx| map.range(tx, 40..70).try_for_each(|pair| pair.map(drop)), "yy-yy--");
    check_row(50, |map, tx| map.iter(tx).take(11).try_for_each(|pair| pair.map(drop)), "yyyyy--");
    check_row(0, |map, tx| map.first_key_value(tx).map(drop), "yy-yy--");
    check_row(0, |map, tx| map.pop_first(tx).map(drop), "yy-yy--");
    check_row(1990, |map, tx| map.pop_last(tx).map(drop), "yy---yy");
}

#[test]
fn len_conflicts_with_every_insert_and_removal() {
    check_row(50, |map, tx| map.len(tx).map(drop), "-y-yyyy");
}

#[test]
fn a_transactions_own_splits_hide_no_insert_from_it() {
    let scan_and_fill: Operation = |map, tx| {
        map.range(tx, 300..600).try_for_each(|pair| pair.map(drop))?;
        (300..600).filter(|key| key % 5 > 0).try_for_each(|key| map.put(tx, key, 0))
    };
    for key in (305..600).step_by(30) {
        assert_eq!(conflict(tens, scan_and_fill, |map, tx| map.put(tx, key, 0)), Conflict::Reruns);
    }
    assert_eq!(conflict(tens, scan_and_fill, |map, tx| map.put(tx, 1905, 0)), Conflict::None);
}

#[test]
fn a_transactions_own_layers_hide_no_insert_from_it() {
    let make = || TMasstree::from([((1_u64, 1_u64, 1_u64), ())]);
    for missing in [(1, 0, 0), (1, 1, 0), (1, 1, 3), (2, 0, 0)] {
        let found = conflict(
            make,
            |map, tx| map.get(tx, &missing).and(map.put(tx, (1, 1, 2), ())),
            |map, tx| map.put(tx, missing, ()),
        );
        assert_eq!(found, Conflict::Reruns);
    }
}

#[test]
fn a_key_that_parts_from_a_layers_prefix_is_a_phantom_like_any_other() {
    type Map = TMasstree<(u64, u64, u64, u64), ()>;
    let make = || Map::from([((1, 5, 5, 1), ()), ((1, 5, 5, 2), ())]);
    for key in [(1, 4, 0, 0), (1, 5, 4, 0), (1, 5, 6, 0), (1, 6, 0, 0)] {
        let put = |first: for<'tx> fn(&'tx Map, &Txn<'tx>, _) -> TxResult<()>| {
            conflict(make, |map, tx| first(map, tx, key), |map, tx| map.put(tx, key, ()))
        };
        let found = [
            put(|map, tx, key| map.get(tx, &key).map(drop)),
            put(|map, tx, key| map.get(tx, &key).and(map.put(tx, (1, 7, 0, 0), ()))),
            put(|map, tx, _| map.prefix(tx, &(1,)).try_for_each(|pair| pair.map(drop))),
            put(|map, tx, key| {
                let inside = (1, 5, 5, 1);
                let mut range = map.range(tx, key.min(inside)..=key.max(inside));
                let each = |pair: TxResult<_>| pair.map(drop);
                if key < inside { range.rev().try_for_each(each) } else { range.try_for_each(each) }
            }),
        ];
        assert_eq!(found, [Conflict::Reruns; 4], "{key:?}");
    }
}

#[test]
fn a_prefix_scan_does_not_depend_on_the_layers_beside_it() {
    let make = || TMasstree::from_iter((0..30_u64).map(|n| ((n / 10, n), ())));
    for (key, expected) in
        [((1, 99), Conflict::Reruns), ((0, 99), Conflict::None), ((2, 0), Conflict::None)]
    {
        let found = conflict(
            make,
            |map, tx| {
                map.prefix(tx, &(1,)).try_for_each(|pair| pair.map(drop))?;
                map.prefix(tx, &(1,)).rev().try_for_each(|pair| pair.map(drop))
            },
            |map, tx| map.put(tx, key, ()),
        );
        assert_eq!(found, expected, "{key:?}");
    }
}

#[test]
fn an_insert_wakes_a_transaction_that_found_the_map_empty() {
    let map = Map::new();
    std::thread::scope(|scope| {
        let sleeper =
            scope.spawn(|| atomically(|tx| map.pop_first(tx)?.map_or_else(|| tx.retry(), Ok)));
        std::thread::sleep(Duration::from_millis(20));
        map.store(3, 4);
        assert_eq!(sleeper.join().unwrap(), (3, 4));
    });
}
