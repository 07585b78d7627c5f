//! A removal leaves evidence for older transactions, wherever the key's leaf goes afterwards.

use std::thread;

use sto_types::{Options, TBox, TMasstree, TxResult, Txn, atomically};

type Map = TMasstree<(u64, u64), ()>;

const KEY: (u64, u64) = (5, 50);

/// While a reader that saw a flag set is open, the flag is cleared and `KEY` removed in one commit,
/// and then `reshape` runs. The reader must not go on to find the key missing.
fn the_removal_is_noticed(keys: &[(u64, u64)], reshape: fn(&Map)) {
    type Look = for<'tx> fn(&'tx Map, &Txn<'tx>) -> TxResult<bool>;
    let looks: [Look; 4] = [
        |map, tx| map.contains_key(tx, &KEY),
        |map, tx| Ok(map.insert(tx, KEY, ())?.is_some()),
        |map, tx| Ok(map.range(tx, KEY..=KEY).next().transpose()?.is_some()),
        |map, tx| Ok(map.range(tx, KEY..=KEY).next_back().transpose()?.is_some()),
    ];
    for look in looks {
        let map = Map::from_iter(keys.iter().chain([&KEY]).map(|&key| (key, ())));
        let (flag, mut interfered) = (TBox::new(true), false);
        let interfere = || {
            atomically(|tx| flag.set(tx, false).and(map.delete(tx, &KEY)));
            reshape(&map);
        };
        atomically(|tx| {
            let flagged = flag.get(tx)?;
            if !std::mem::replace(&mut interfered, true) {
                thread::scope(|scope| _ = scope.spawn(interfere));
            }
            assert_eq!(look(&map, tx)?, flagged);
            Ok(())
        });
    }
}

#[test]
fn a_removal_is_noticed_after_its_leaf_splits() {
    the_removal_is_noticed(&[(5, 0)], |map| (1..50).for_each(|n| map.store((5, n), ())));
}

#[test]
fn a_removal_is_noticed_after_its_place_moves_to_a_new_layer() {
    the_removal_is_noticed(&[], |map| (1..3).for_each(|n| map.store((5, n), ())));
}

#[test]
fn a_removal_is_noticed_after_its_layer_is_freed() {
    the_removal_is_noticed(&[(5, 0)], |map| assert!(map.discard(&(5, 0))));
}

#[test]
fn a_removal_is_noticed_after_its_leaf_is_freed() {
    // A bulk load fills a leaf with these, and leaves the key alone in the next.
    the_removal_is_noticed(&Vec::from_iter((0..29).map(|n| (5, n))), |_| {});
}

#[test]
fn a_write_that_is_rolled_back_was_seen_although_the_key_was_removed_meanwhile() {
    let (map, mut interfered) = (Map::from([(KEY, ())]), false);
    let seen = Options::new().opaque(false).run(|tx| {
        let mut seen = false;
        let write_and_look = |tx: &_| {
            map.put(tx, KEY, ())?;
            if !std::mem::replace(&mut interfered, true) {
                thread::scope(|scope| _ = scope.spawn(|| map.discard(&KEY)));
            }
            seen = map.contains_key(tx, &KEY)?;
            tx.retry()
        };
        tx.or_else(write_and_look, |_| Ok(()))?;
        Ok(seen)
    });
    assert!(seen.unwrap());
}
