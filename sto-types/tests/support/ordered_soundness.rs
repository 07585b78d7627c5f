//! Safe programs that try to break an ordered map: the `Map` of the test binary that includes this.

use std::mem;

use sto_types::{TxResult, Txn, atomically};

use crate::Map;
use crate::mischief::{Census, StaysPut, elsewhere, holder, trials};

type Twins<T> = Map<T, T>;

holder!(
    Twins,
    |it, tx, key| it.put(tx, key.clone(), key),
    it.iter_ref(tx).next().map(|pair| Ok(pair?.0)).transpose(),
    Ok(it.pop_first(tx)?.map(|pair| pair.1))
);

trials!(map: Twins);

#[test]
fn a_key_or_a_value_alone_keeps_the_map_on_its_thread() {
    assert!(Map::<std::cell::Cell<u8>, u8>::stays_put());
    assert!(Map::<u8, std::cell::Cell<u8>>::stays_put());
}

#[test]
fn forgetting_a_scan_changes_nothing() {
    let map = Map::from([(1_u8, 1), (2, 2)]);
    atomically(|tx| {
        let mut pairs = map.range_ref(tx, 1..);
        assert_eq!(pairs.next_back().transpose()?, Some((&2, &2)));
        mem::forget(pairs);
        map.remove(tx, &2)
    });
    assert_eq!(Vec::from_iter(map), [(1, 1)]);
}

#[test]
fn maps_that_lie_side_by_side_do_not_share_where_they_last_popped() {
    #[repr(C)]
    struct Both(Map<u8, u8>, Map<String, u8>);
    let both = Both([(1, 1), (2, 2)].into(), [("a".into(), 3), ("b".into(), 4)].into());
    let popped = atomically(|tx| {
        let pop = || Ok([both.0.pop_first(tx)?.unwrap().1, both.1.pop_first(tx)?.unwrap().1]);
        Ok([pop()?, pop()?])
    });
    assert_eq!(popped, [[1, 3], [2, 4]]);
}

#[test]
fn a_scan_without_opacity_ends_although_all_that_it_stands_on_is_unlinked() {
    let census = Census::default();
    let map = Map::from_iter((0..200_u8).map(|key| (key, census.value(key.into()))));
    let outcome = sto_types::Options::new().opaque(false).max_attempts(1).run(|tx| {
        let mut pairs = map.iter_ref(tx);
        let ends = [pairs.next().unwrap()?, pairs.next_back().unwrap()?];
        elsewhere(|| {
            atomically(|tx| map.clear(tx));
            sto_types::reclaim();
        });
        let rest = pairs.count();
        tx.on_abort(move || assert!(rest < 200 && ends.map(|pair| pair.1.0) == [0, 199]));
        Ok(())
    });
    assert!(outcome.is_err());
    map.check_invariants();
    drop(map);
    census.assert_all_dropped();
}
