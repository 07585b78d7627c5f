//! One thread, compared with `std`.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sto_types::testkit::Rng;
use sto_types::{TBox, TOrderedSet, TRBTree, TxResult, Txn, atomically, fail, try_atomically};

type Model = BTreeMap<u64, u64>;

/// Does a random operation on both, and compares the results.
fn operate<'tx>(
    tx: &Txn<'tx>,
    tree: &'tx TRBTree<u64, u64>,
    model: &mut Model,
    keys: u64,
    rng: &mut Rng,
) -> TxResult<()> {
    let (key, value) = (rng.below(keys), rng.below(1000));
    match rng.below(16) {
        0..4 => assert_eq!(tree.insert(tx, key, value)?, model.insert(key, value)),
        4..6 => {
            tree.put(tx, key, value)?;
            model.insert(key, value);
        }
        6..9 => assert_eq!(tree.remove(tx, &key)?, model.remove(&key)),
        9 => assert_eq!(tree.get(tx, &key)?.as_ref(), model.get(&key)),
        10 => assert_eq!(tree.pop_first(tx)?, model.pop_first()),
        11 => assert_eq!(tree.pop_last(tx)?, model.pop_last()),
        12 => {
            assert_eq!(tree.len(tx)?, model.len());
            assert_eq!(tree.first_key_value(tx)?, model.first_key_value().map(|(k, v)| (*k, *v)));
            assert_eq!(tree.last_key_value(tx)?, model.last_key_value().map(|(k, v)| (*k, *v)));
        }
        13 => {
            let mut inner = model.clone();
            let abandoned = |tx: &Txn<'tx>| {
                (0..3).try_for_each(|_| operate(tx, tree, &mut inner, keys, rng))?;
                tx.retry()
            };
            tx.or_else(abandoned, |_| Ok(()))?;
        }
        _ => {
            let high = key + 1 + rng.below(8);
            let mut bound = |key| [Included(key), Excluded(key), Unbounded][rng.below(3) as usize];
            let bounds = (bound(key), bound(high));
            let mut ours = tree.range(tx, bounds);
            let mut theirs = model.range(bounds).map(|(key, value)| (*key, *value));
            for _ in 0..12 {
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
fn random_transactions_agree_with_a_btree_map() {
    for keys in [3, 20, 400] {
        let (tree, mut model) = (TRBTree::new(), Model::new());
        for seed in 0..1500 {
            let outcome = try_atomically(|tx| {
                let (mut model, mut rng) = (model.clone(), Rng::new(seed * 977 + keys));
                (0..=rng.below(12))
                    .try_for_each(|_| operate(tx, &tree, &mut model, keys, &mut rng))?;
                if seed % 5 == 0 { fail(()) } else { Ok(model) }
            });
            model = outcome.unwrap_or(model);
            tree.check_invariants();
        }
        assert_eq!(tree.into_inner(), model);
    }
}

#[test]
fn a_bulk_load_of_any_size_is_balanced_and_keeps_the_last_of_equal_keys() {
    let mut rng = Rng::new(1);
    for len in 0..140 {
        let pairs: Vec<_> = (0..len).chain(0..len / 3).map(|key| (key, rng.below(100))).collect();
        let tree = TRBTree::from_iter(pairs.clone());
        tree.check_invariants();
        tree.store(len, 0);
        assert!(tree.discard(&len));
        tree.check_invariants();
        assert!(tree.into_iter().eq(Model::from_iter(pairs)));
    }
}

#[test]
fn a_scan_meets_what_its_transaction_writes_ahead_of_it() {
    let tree = TRBTree::from([(0, ()), (5, ()), (100, ())]);
    let seen = atomically(|tx| {
        let mut seen = Vec::new();
        for pair in tree.range(tx, ..10) {
            let (key, ()) = pair?;
            seen.push(key);
            tree.put(tx, key + 3, ())?;
            tree.put(tx, key - 1, ())?;
            tree.delete(tx, &5)?;
        }
        Ok(seen)
    });
    assert_eq!(seen, [0, 3, 6, 9]);
}

#[test]
fn ranges_take_borrowed_bounds() {
    let tree = TRBTree::from(["ant", "bee", "cat"].map(|name| (name.to_owned(), TBox::new(0))));
    atomically(|tx| {
        let mut range = tree.range_ref::<str, _>(tx, (Included("b"), Excluded("cat")));
        range.try_for_each(|pair| pair?.1.set(tx, 1))
    });
    assert_eq!(format!("{tree:?}"), r#"{"ant": TBox(0), "bee": TBox(1), "cat": TBox(0)}"#);
}

#[test]
#[should_panic(expected = "start is greater than its end")]
fn a_backward_range_is_refused() {
    let tree = TRBTree::from([(1, 1)]);
    atomically(|tx| Ok(tree.range(tx, (Included(2), Included(1))).count()));
}

#[test]
fn retain_and_clear_remove_what_they_should() {
    let tree: TRBTree<_, _> = (0..10).map(|key| (key, key * key)).collect();
    atomically(|tx| tree.retain(tx, |key, value| key % 2 == 1 && *value > 1));
    let keys: Vec<_> = atomically(|tx| tree.keys(tx).collect());
    let values: Vec<_> = atomically(|tx| tree.values(tx).rev().collect());
    assert_eq!((keys, values), (vec![3, 5, 7, 9], vec![81, 49, 25, 9]));
    atomically(|tx| tree.put(tx, 4, 4).and_then(|()| tree.clear(tx)));
    tree.check_invariants();
    assert_eq!(tree.into_iter().len(), 0);
}

#[test]
fn a_key_that_is_made_while_others_are_popped_is_still_first() {
    let tree = TRBTree::from([(2, 0), (3, 0)]);
    let first = atomically(|tx| {
        tree.get_or_insert_with(tx, 1, || tree.pop_first(tx).ok().flatten().map_or(0, |p| p.0))?;
        tree.first_key_value(tx)
    });
    assert_eq!(first, Some((1, 2)));
}

#[test]
fn the_set_keeps_its_values_in_order() {
    let set = TOrderedSet::from([5, 1, 9, 1]);
    atomically(|tx| {
        assert!(set.insert(tx, 7)? && !set.insert(tx, 5)? && set.insert(tx, 3)?);
        assert_eq!((set.first(tx)?, set.last(tx)?, set.len(tx)?), (Some(1), Some(9), 5));
        assert_eq!(set.range(tx, 3..9).rev().collect::<TxResult<Vec<_>>>()?, [7, 5, 3]);
        assert_eq!((set.pop_first(tx)?, set.pop_last(tx)?), (Some(1), Some(9)));
        set.retain(tx, |value| *value != 5)
    });
    assert_eq!(format!("{set:?}"), "{3, 7}");
    assert_eq!(set.into_inner(), BTreeSet::from([3, 7]));
}

#[test]
fn a_transaction_that_pops_many_keys_passes_each_only_once() {
    let tree = TRBTree::from_iter((0..300).map(|key| (2 * key, ())));
    let tracked = atomically(|tx| {
        for key in 0..200 {
            assert_eq!(tree.pop_first(tx)?, Some((2 * key, ())));
            tree.put(tx, 2 * key + 1, ())?;
            assert_eq!(tree.pop_first(tx)?, Some((2 * key + 1, ())));
        }
        Ok(format!("{tx:?}"))
    });
    let reads = tracked.split(|c: char| !c.is_ascii_digit()).find_map(|n| n.parse::<u32>().ok());
    assert!(reads.is_some_and(|reads| reads <= 400), "{tracked}");
}

#[test]
fn an_order_that_lies_hangs_nothing_and_loses_no_node() {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    #[derive(Clone, PartialEq, Eq)]
    struct Liar;
    impl Ord for Liar {
        fn cmp(&self, _: &Self) -> Ordering {
            Rng::new(CALLS.fetch_add(1, Relaxed)).below(9).cmp(&4)
        }
    }
    impl PartialOrd for Liar {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    let (tree, key) = (TRBTree::new(), Liar);
    for round in 0..2000 {
        atomically(|tx| {
            tree.put(tx, key.clone(), round)?;
            tree.range(tx, &key..).take(3).try_for_each(|pair| pair.map(drop))?;
            tree.delete(tx, &key)
        });
    }
    let len = atomically(|tx| tree.len(tx));
    assert_eq!(tree.into_iter().len(), len);
}

#[test]
fn trees_and_sets_can_be_statics() {
    static TREE: TRBTree<u8, String> = TRBTree::new();
    static SET: TOrderedSet<u8> = TOrderedSet::new();
    atomically(|tx| TREE.put(tx, 1, "one".into()).and(SET.put(tx, 2)));
    assert_eq!((TREE.load(&1), SET.load(&2)), (Some("one".into()), true));
}
