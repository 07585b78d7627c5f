//! Loom models of the red-black tree's narrow races.

use std::sync::Arc;

use crate::model::{explore, race};
use sto_types::{TRBTree, TxResult, atomically, fail, try_atomically};

type Tree = TRBTree<u8, u8>;

fn tree_of(keys: &[u8]) -> Arc<Tree> {
    Arc::new(keys.iter().map(|&key| (key, key)).collect())
}

fn keys(tree: &Tree) -> Vec<u8> {
    tree.check_invariants();
    atomically(|tx| tree.keys(tx).collect())
}

#[test]
fn a_lookup_finds_its_key_during_a_double_rotation() {
    for key in [10, 30] {
        explore(3, move || {
            let look = move |tree: &Tree| assert_eq!(tree.load(&key), Some(key));
            race(&tree_of(&[10, 30]), look, |tree| tree.store(20, 20));
        });
    }
}

#[test]
fn a_lookup_finds_the_successor_that_replaces_a_removed_node() {
    explore(3, || {
        let look = |tree: &Tree| assert_eq!((tree.load(&5), tree.load(&3)), (Some(5), Some(3)));
        race(&tree_of(&[1, 2, 3, 4, 5, 6, 7]), look, |tree| tree.discard(&4));
    });
}

#[test]
fn an_insert_beside_a_node_that_is_being_unlinked_stays_reachable() {
    for key in [15, 25] {
        explore(2, move || {
            let tree = tree_of(&[10, 20, 30]);
            race(&tree, move |tree| tree.store(key, 0), |tree| tree.discard(&20));
            assert_eq!(keys(&tree), [10, key, 30]);
        });
    }
}

#[test]
fn a_sweep_never_takes_the_same_key_inserted_since() {
    explore(2, || {
        let tree = tree_of(&[]);
        let abandon = |tree: &Tree| try_atomically(|tx| fail::<(), _>(tree.put(tx, 1, 0)?));
        let _ = race(&tree, abandon, |tree| tree.store(1, 1));
        assert_eq!(keys(&tree), [1]);
    });
}

#[test]
fn of_two_that_insert_if_the_other_key_is_missing_only_one_does() {
    explore(2, || {
        let claim = |mine, other| {
            move |tree: &Tree| {
                atomically(
                    |tx| Ok(!tree.contains_key(tx, &other)? && tree.try_insert(tx, mine, 0)?),
                )
            }
        };
        let (first, second) = race(&tree_of(&[]), claim(1, 2), claim(2, 1));
        assert_ne!(first, second);
    });
}

#[test]
fn a_scan_from_either_end_sees_a_moved_key_once() {
    for backwards in [false, true] {
        explore(2, move || {
            let scan = move |tree: &Tree| {
                atomically(|tx| {
                    let values = tree.values(tx);
                    let sum: TxResult<u8> =
                        if backwards { values.rev().sum() } else { values.sum() };
                    sum.map(|sum| assert_eq!(sum, 5))
                });
            };
            let shift = |tree: &Tree| atomically(|tx| tree.put(tx, 1, 3).and(tree.delete(tx, &3)));
            race(&tree_of(&[2, 3]), scan, shift);
        });
    }
}

#[test]
fn no_insert_goes_uncounted_while_the_size_gets_stripes() {
    explore(2, || {
        let tree = tree_of(&[]);
        (1..4).for_each(|key| tree.store(key, 0));
        race(&tree, |tree| tree.store(0, 0), |tree| tree.store(9, 0));
        assert_eq!(keys(&tree), [0, 1, 2, 3, 9]);
    });
}

fn await_key(key: u8) -> impl Fn(&Tree) + Send {
    move |tree| atomically(|tx| tx.wait_until(tree.contains_key(tx, &key)?))
}

#[test]
fn a_sleeper_wakes_although_the_key_before_its_gap_is_removed() {
    explore(2, || {
        race(&tree_of(&[20]), await_key(25), |tree| (tree.discard(&20), tree.store(25, 0)));
    });
}

#[test]
fn a_sleeper_wakes_although_a_placeholder_comes_and_goes_in_its_gap() {
    explore(1, || {
        let tree = tree_of(&[20]);
        let other = tree.clone();
        let abandon = crate::model::spawn(move || {
            _ = try_atomically(|tx| fail::<(), _>(other.put(tx, 22, 0)?))
        });
        race(&tree, await_key(25), |tree| tree.store(25, 0));
        abandon.join().unwrap();
    });
}

#[test]
fn of_two_that_insert_if_the_tree_is_short_only_one_does() {
    explore(2, || {
        let fill = |key| {
            move |tree: &Tree| {
                atomically(|tx| Ok(tree.len_at_most(tx, 1)? && tree.try_insert(tx, key, 0)?))
            }
        };
        let (first, second) = race(&tree_of(&[10]), fill(5), fill(15));
        assert_ne!(first, second);
    });
}
