//! Loom models of the lists' narrow races.

use std::sync::Arc;

use crate::model::{explore, race};
use sto_types::{TList, TListSet, TxResult, atomically};

#[test]
fn an_insert_beside_a_node_that_is_being_unlinked_stays_reachable() {
    for element in [5, 15] {
        explore(2, move || {
            let list = Arc::new(TList::from([10]));
            race(&list, move |list| list.store(element), |list| list.discard(&10));
            list.check_invariants();
            assert!(list.load(&element));
        });
    }
}

#[test]
fn two_neighbours_are_both_unlinked() {
    explore(2, || {
        let list = Arc::new(TList::from([1, 2, 3]));
        assert_eq!(race(&list, |list| list.discard(&1), |list| list.discard(&2)), (true, true));
        list.check_invariants();
    });
}

#[test]
fn a_set_takes_one_of_two_equal_elements() {
    explore(2, || {
        let set = Arc::new(TListSet::new());
        let insert = |set: &TListSet<u8>| atomically(|tx| set.insert(tx, 1));
        let (first, second) = race(&set, insert, insert);
        assert_ne!(first, second);
        set.check_invariants();
    });
}

#[test]
fn an_element_that_is_replaced_is_never_missing() {
    explore(2, || {
        let look = |set: &TListSet<u8>| {
            assert!(set.load(&1));
            atomically(|tx| set.contains(tx, &1).map(|found| assert!(found)));
        };
        let replace =
            |set: &TListSet<u8>| atomically(|tx| set.remove(tx, &1).and(set.insert(tx, 1)));
        race(&Arc::new(TListSet::from([1])), look, replace);
    });
}

#[test]
fn a_walk_sees_all_of_a_commit_or_none() {
    explore(2, || {
        let walk = |list: &TList<u8>| {
            atomically(|tx| {
                let seen = list.iter(tx).collect::<TxResult<Vec<_>>>();
                seen.map(|seen| assert!(seen == [2, 3] || seen == [1, 2], "{seen:?}"))
            });
        };
        let shift = |list: &TList<u8>| atomically(|tx| list.insert(tx, 1).and(list.remove(tx, &3)));
        race(&Arc::new(TList::from([2, 3])), walk, shift);
    });
}
