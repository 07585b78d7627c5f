//! One thread, against `BTreeMap`.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use sto_types::{TMasstree, TxResult, Txn, atomically, fail, try_atomically};

use crate::{Key, Random, assert_holds};

fn bounds<K: Key>(random: &mut Random, key: fn(&mut Random) -> K) -> (Bound<K>, Bound<K>) {
    let mut keys = [key(random), key(random)];
    keys.sort();
    let equal = keys[0] == keys[1];
    let [start, end] = keys.map(|key| match random.below(8) {
        0 => Unbounded,
        1..4 if !equal => Excluded(key),
        _ => Included(key),
    });
    (start, end)
}

/// Takes from both ends of a range, and writes meanwhile.
fn scan_while_writing<'tx, K: Key>(
    tx: &Txn<'tx>,
    map: &'tx TMasstree<K, u64>,
    model: &mut BTreeMap<K, u64>,
    random: &mut Random,
    key: fn(&mut Random) -> K,
) -> TxResult<()> {
    let mut left = bounds(random, key);
    let mut scan = map.range(tx, left.clone());
    for _ in 0..random.below(40) {
        let forward = random.below(2) == 0;
        let mut rest = model.range(left.clone()).map(|(key, value)| (key.clone(), *value));
        let expected = if forward { rest.next() } else { rest.next_back() };
        assert_eq!(if forward { scan.next() } else { scan.next_back() }.transpose()?, expected);
        let Some((passed, _)) = expected else { break };
        *(if forward { &mut left.0 } else { &mut left.1 }) = Excluded(passed);
        if left.0 == left.1 {
            break;
        } else if random.below(4) == 0 {
            let key = key(random);
            assert_eq!(map.insert(tx, key.clone(), 1)?, model.insert(key, 1));
        }
    }
    Ok(())
}

fn operate<'tx, K: Key>(
    tx: &Txn<'tx>,
    map: &'tx TMasstree<K, u64>,
    model: &mut BTreeMap<K, u64>,
    random: &mut Random,
    (key, growing): (fn(&mut Random) -> K, bool),
) -> TxResult<()> {
    let (chosen, value) = (key(random), random.next());
    match random.below(12) {
        0..4 if growing => {
            assert_eq!(map.insert(tx, chosen.clone(), value)?, model.insert(chosen, value))
        }
        0..4 => {
            let near = model.range(&chosen..).take(8).map(|(key, _)| key.clone());
            for key in Vec::from_iter(near) {
                assert_eq!(map.remove(tx, &key)?, model.remove(&key));
            }
        }
        4 => {
            model.insert(chosen.clone(), value);
            map.put(tx, chosen, value)?;
        }
        5 => assert_eq!(map.remove(tx, &chosen)?, model.remove(&chosen)),
        6 => assert_eq!(map.get(tx, &chosen)?.as_ref(), model.get(&chosen)),
        7 => assert_eq!(map.pop_first(tx)?, model.pop_first()),
        8 => assert_eq!(map.pop_last(tx)?, model.pop_last()),
        9 => assert_eq!(map.len(tx)?, model.len()),
        10 if growing => scan_while_writing(tx, map, model, random, key)?,
        _ => {
            let mut abandoned = random.clone();
            let branch = |tx: &Txn<'tx>| {
                map.pop_first(tx)?;
                map.put(tx, key(&mut abandoned), 0)?;
                map.pop_last(tx)?;
                tx.retry()
            };
            tx.or_else(branch, |_| Ok(()))?;
        }
    }
    Ok(())
}

/// Grows and empties a map twice. A fifth of the transactions fail, and must leave no trace.
fn matches_btree_map<K: Key>(key: fn(&mut Random) -> K) {
    let (map, mut model, mut random) = (TMasstree::new(), BTreeMap::new(), Random(5));
    for growing in [true, false, true, false] {
        for round in 0..150 {
            let _ = try_atomically(|tx| {
                let (mut model_after, mut random_after) = (model.clone(), Random(random.next()));
                for _ in 0..random_after.below(60) {
                    operate(tx, &map, &mut model_after, &mut random_after, (key, growing))?;
                }
                if round % 5 == 0 { fail(()) } else { Ok(model_after) }
            })
            .map(|after| model = after);
        }
        assert_holds(&map, &model);
    }
    assert_eq!(map.into_inner(), model);
}

#[test]
fn integer_keys_behave_as_in_a_btree_map() {
    matches_btree_map(|random| random.below(5000).wrapping_sub(2500));
}

#[test]
fn byte_keys_behave_as_in_a_btree_map() {
    matches_btree_map(Random::bytes);
}

#[test]
fn tuple_keys_behave_as_in_a_btree_map() {
    matches_btree_map(|random| {
        (random.below(4) as i64 - 2, random.below(900), random.below(2) == 0)
    });
}

#[test]
fn keys_that_part_at_any_depth_of_a_long_prefix_behave_as_in_a_btree_map() {
    matches_btree_map(|random| {
        let mut key = vec![1_u8; 24 + random.below(5) as usize * 4];
        for _ in 0..random.below(3) {
            let at = random.below(key.len() as u64);
            key[at as usize] = random.below(3) as u8;
        }
        key[0] = random.below(24) as u8;
        key
    });
}

#[test]
fn a_bulk_load_keeps_the_last_of_equal_keys_and_can_be_changed() {
    let mut random = Random(1);
    let pairs = Vec::from_iter((0..6000).map(|value| (random.bytes(), value)));
    let (map, mut model) = (TMasstree::from_iter(pairs.clone()), BTreeMap::from_iter(pairs));
    assert_holds(&map, &model);
    for value in 0..3000 {
        let (old, new) = (random.bytes(), random.bytes());
        assert_eq!(map.discard(&old), model.remove(&old).is_some());
        map.store(new.clone(), value);
        model.insert(new, value);
    }
    assert_holds(&map, &model);
    assert!(map.into_iter().rev().eq(model.into_iter().rev()));
}

#[test]
fn a_transactions_own_splits_and_layers_do_not_abort_it() {
    let (map, mut attempts) = (TMasstree::new(), 0);
    atomically(|tx| {
        attempts += 1;
        let mut random = Random(3);
        assert!(map.iter(tx).next().transpose()?.is_none());
        (0..3000).try_for_each(|value| map.put(tx, random.bytes(), value))
    });
    assert!(attempts == 1 || cfg!(sto_hostile));
}

#[test]
fn retain_and_clear_remove_what_they_should() {
    let map = TMasstree::from_iter((0..500_u32).map(|key| (key, u64::from(key))));
    atomically(|tx| map.retain(tx, |key, _| key % 100 == 0));
    assert_eq!(format!("{map:?}"), "{0: 0, 100: 100, 200: 200, 300: 300, 400: 400}");
    atomically(|tx| map.clear(tx));
    assert_holds(&map, &BTreeMap::new());
}

#[test]
fn a_transaction_can_pop_every_key() {
    let map = TMasstree::from_iter((0..40_000_u64).map(|key| (key, key)));
    atomically(|tx| {
        (0..20_000).try_for_each(|key| {
            assert_eq!(map.pop_first(tx)?, Some((key, key)));
            assert_eq!(map.pop_last(tx)?, Some((39_999 - key, 39_999 - key)));
            Ok(())
        })
    });
    assert_holds(&map, &BTreeMap::new());
}

#[test]
#[should_panic(expected = "start is greater than its end")]
fn a_backward_range_panics() {
    let map = TMasstree::<i8, ()>::new();
    atomically(|tx| Ok(map.range(tx, (Included(1), Excluded(-1))).count()));
}

#[test]
#[should_panic(expected = "both are excluded")]
fn a_range_that_excludes_one_key_twice_panics() {
    let map = TMasstree::<i8, ()>::new();
    atomically(|tx| Ok(map.range(tx, (Excluded(1), Excluded(1))).count()));
}

#[test]
fn dropping_a_map_drops_every_value_even_if_one_panics() {
    struct Counted(Arc<()>, bool);
    impl Drop for Counted {
        fn drop(&mut self) {
            assert!(!self.1, "one of {} values panics", Arc::strong_count(&self.0));
        }
    }
    let count = Arc::new(());
    let map =
        TMasstree::from_iter((0..300_u128).map(|key| (key, Counted(count.clone(), key == 7))));
    assert!(std::panic::catch_unwind(|| drop(map)).is_err());
    assert_eq!(Arc::strong_count(&count), 1);
}

#[test]
fn a_key_that_is_set_after_a_closure_popped_past_it_comes_first_again() {
    let map = TMasstree::from([(2, 'b'), (3, 'c')]);
    atomically(|tx| {
        map.get_or_insert_with(tx, 1, || map.pop_first(tx).ok().flatten().map_or('?', |(_, b)| b))?;
        assert_eq!(map.pop_first(tx)?, Some((1, 'b')));
        Ok(())
    });
}
