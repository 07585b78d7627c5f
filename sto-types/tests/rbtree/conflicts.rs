//! Each cell of the conflict table, on a tree of 10, 20, … 70.

use std::thread;

use sto_types::testkit::{Conflict, conflict, conflict_outside};
use sto_types::{TRBTree, TxResult, atomically, fail, try_atomically};

type Tree = TRBTree<u64, u64>;

fn make() -> Tree {
    (1..8).map(|n| (10 * n, n)).collect()
}

/// Asserts that the first keys, and not the others, rerun a transaction if they are put or deleted.
macro_rules! row {
    (|$tree:ident, $tx:ident| $first:expr, put $puts:tt but $other_puts:tt,
        delete $deletes:tt but $other_deletes:tt) => {
        let cases: [(&[u64], _, _); 4] = [
            (&$puts, true, Conflict::Reruns),
            (&$other_puts, true, Conflict::None),
            (&$deletes, false, Conflict::Reruns),
            (&$other_deletes, false, Conflict::None),
        ];
        for (keys, put, expected) in cases {
            for key in keys {
                let found = conflict(
                    make,
                    |$tree, $tx| $first,
                    |tree, tx| match put {
                        true => tree.put(tx, *key, 0),
                        false => tree.delete(tx, key).map(drop),
                    },
                );
                assert_eq!(found, expected, "{}, key {key}, put: {put}", stringify!($first));
            }
        }
    };
}

fn drain<T>(mut scan: impl Iterator<Item = TxResult<T>>) -> TxResult<()> {
    scan.try_for_each(|item| item.map(drop))
}

#[test]
fn a_hit_or_an_insert_depends_on_its_key_alone() {
    row!(|tree, tx| tree.get(tx, &40), put [40] but [30, 39, 41], delete [40] but [30, 50]);
    row!(|tree, tx| tree.remove(tx, &40), put [40] but [30, 39, 41], delete [40] but [30, 50]);
    row!(|tree, tx| tree.insert(tx, 40, 0), put [40] but [30, 39, 41], delete [40] but [30, 50]);
    row!(|tree, tx| tree.insert(tx, 45, 0), put [45] but [40, 44, 46], delete [] but [40, 50]);
}

#[test]
fn a_miss_depends_on_its_gap_alone() {
    row!(|tree, tx| tree.get(tx, &45),
        put [45, 41, 49] but [40, 50, 39, 51], delete [40, 50] but [30, 60]);
}

#[test]
fn an_entry_conflicts_as_a_lookup_does_and_a_drain_as_a_whole_scan() {
    row!(|tree, tx| tree.entry(tx, 40)?.or_insert(0).copied(),
        put [40] but [39, 41], delete [40] but [30, 50]);
    row!(|tree, tx| tree.entry(tx, 45)?.or_insert(0).copied(),
        put [45, 41, 49] but [40, 50, 39, 51], delete [40, 50] but [30, 60]);
    row!(|tree, tx| tree.drain(tx), put [5, 40, 75] but [], delete [40] but [45]);
}

#[test]
fn a_blind_write_conflicts_only_with_a_removal() {
    row!(|tree, tx| tree.put(tx, 40, 0), put [] but [40, 30, 41], delete [40] but [30]);
    row!(|tree, tx| tree.put(tx, 45, 0), put [] but [45, 44, 46], delete [] but [40, 50]);
    row!(|tree, tx| tree.upsert_at_commit(tx, 40, |_| 0), put [] but [40, 41], delete [40] but [30]);
}

#[test]
fn a_scan_depends_on_the_part_that_it_covered() {
    row!(|tree, tx| drain(tree.range(tx, 25..45)),
        put [30, 35, 21, 49] but [20, 50, 19, 51], delete [30, 20, 50] but [10, 60]);
    row!(|tree, tx| drain(tree.range(tx, 30..=50).rev()),
        put [30, 35, 50] but [29, 51], delete [30, 50] but [20, 60]);
    row!(|tree, tx| drain(tree.iter(tx).take(2)), put [5, 15, 20] but [21], delete [20] but [30]);
    row!(|tree, tx| tree.first_key_value(tx), put [5, 10] but [11, 20], delete [10] but [20]);
    row!(|tree, tx| tree.pop_last(tx), put [75, 70] but [69, 60], delete [70] but [60]);
}

#[test]
fn the_length_depends_on_the_keys_and_not_the_values() {
    row!(|tree, tx| tree.len(tx), put [45] but [40], delete [40] but [45]);
}

#[test]
fn an_own_insert_hides_no_other_from_a_miss() {
    row!(|tree, tx| tree.get(tx, &42).and(tree.get(tx, &48)).and(tree.put(tx, 45, 0)),
        put [42, 48] but [55], delete [] but [70]);
    row!(|tree, tx| tree.get(tx, &45).and(tree.put(tx, 45, 0)), put [45] but [], delete [] but []);
}

#[test]
fn rotations_abort_nobody() {
    let found = conflict_outside(
        make,
        |tree, tx| tree.get(tx, &40).and(tree.get(tx, &15)).and(drain(tree.range(tx, 50..65))),
        |tree| {
            (100..400).for_each(|key| tree.store(key, 0));
            (100..300).for_each(|key| assert!(tree.discard(&key)));
        },
    );
    assert_eq!(found, Conflict::None);
}

#[test]
fn an_insert_that_does_not_commit_disturbs_only_its_gap() {
    let abandon = |tree: &Tree| try_atomically(|tx| fail::<(), _>(tree.put(tx, 45, 0)?));
    assert_eq!(conflict_outside(make, |tree, tx| tree.get(tx, &44), abandon), Conflict::Reruns);
    assert_eq!(conflict_outside(make, |tree, tx| tree.get(tx, &40), abandon), Conflict::None);
    assert_eq!(conflict_outside(make, |tree, tx| tree.len(tx), abandon), Conflict::None);
}

#[test]
fn sleepers_wake_for_an_insert() {
    let tree = Tree::new();
    thread::scope(|scope| {
        scope.spawn(|| atomically(|tx| tx.wait_until(tree.contains_key(tx, &99)?)));
        scope.spawn(|| atomically(|tx| tx.wait_until(tree.range(tx, 99..=99).count() == 1)));
        scope.spawn(|| atomically(|tx| tx.wait_until(tree.len(tx)? == 100)));
        for key in 0..100 {
            thread::sleep(std::time::Duration::from_micros(200));
            tree.store(key, 0);
        }
    });
    tree.check_invariants();
}
