//! The order of each kind of key, prefixes, and keys that misbehave.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};
use std::panic::catch_unwind;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sto_types::{KeyEncoder, KeyPrefix, MasstreeKey, TMasstree, TxResult, atomically};

use crate::{Key, Random, assert_holds};

fn maps<K: Key>(key: impl Fn(&mut Random) -> K) -> (TMasstree<K, u64>, BTreeMap<K, u64>) {
    let (map, mut model, mut random) = (TMasstree::new(), BTreeMap::new(), Random(9));
    for value in 0..400 {
        let key = key(&mut random);
        map.store(key.clone(), value);
        model.insert(key, value);
    }
    (map, model)
}

fn keeps_order<K: Key>(key: impl Fn(&mut Random) -> K) {
    let (map, model) = maps(key);
    assert_holds(&map, &model);
    assert!(model.iter().all(|(key, value)| map.load(key) == Some(*value)));
}

fn text(random: &mut Random) -> String {
    random.bytes().into_iter().map(char::from).collect()
}

#[test]
fn numbers_keep_their_order() {
    macro_rules! check {
        ($($type:ty),*) => {$(
            keeps_order(|random| match random.below(8) {
                0 => <$type>::MIN,
                1 => <$type>::MAX,
                2 => (random.below(5) as i128 - 2) as $type,
                _ => (u128::from(random.next()) << 64 | u128::from(random.next())) as $type,
            });
        )*};
    }
    check!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);
    keeps_order(|random| random.below(2) == 0);
    keeps_order(|random| char::from_u32(random.below(0x11_0000) as u32).unwrap_or('\0'));
}

#[test]
fn strings_lists_and_tuples_keep_their_order() {
    let list = |random: &mut Random| Vec::from_iter((0..random.below(4)).map(|_| random.bytes()));
    keeps_order(text);
    keeps_order(list);
    keeps_order(|_| ());
    keeps_order(|random| (random.bytes(), random.bytes()));
    keeps_order(|random| (random.below(3) as u8, text(random), random.below(3) as i16 - 1));
    keeps_order(|random| ([random.below(2) as u8, 0, random.below(3) as u8], random.next() as u8));
    keeps_order(|random| ((random.below(2) == 0).then(|| text(random)), random.below(2)));
    keeps_order(|random| Vec::from_iter((0..random.below(5)).map(|_| random.below(2) as u16)));
}

#[test]
fn keys_that_differ_only_in_trailing_zeros_are_distinct() {
    let keys = (0..40).flat_map(|zeros| [vec![0; zeros], [b"a".to_vec(), vec![0; zeros]].concat()]);
    let model = BTreeMap::from_iter(keys.zip(0..));
    let map = TMasstree::new();
    model.iter().rev().for_each(|(key, value)| map.store(key.clone(), *value));
    assert_holds(&map, &model);
}

#[test]
fn lookups_and_ranges_take_borrowed_keys() {
    let names = TMasstree::from([("ada".to_owned(), 1), ("barbara liskov".to_owned(), 2)]);
    assert_eq!(names.load("barbara liskov"), Some(2));
    let found: Vec<_> =
        atomically(|tx| names.range::<str, _>(tx, (Excluded("ada"), Included("c"))).collect());
    assert_eq!(found, [("barbara liskov".to_owned(), 2)]);
    assert_eq!(TMasstree::from([([0_u8, 7, 0], 3)]).load(&[0_u8, 7, 0][..]), Some(3));
}

fn finds_prefix<K: Key + KeyPrefix<P>, P: MasstreeKey + ?Sized>(
    (map, model): &(TMasstree<K, u64>, BTreeMap<K, u64>),
    prefix: &P,
    matches: impl Fn(&K) -> bool,
) {
    let mut expected = Vec::from_iter(model.clone().into_iter().filter(|(key, _)| matches(key)));
    assert_eq!(atomically(|tx| map.prefix(tx, prefix).collect::<TxResult<Vec<_>>>()), expected);
    expected.reverse();
    let backwards = atomically(|tx| {
        let pairs = map.prefix_ref(tx, prefix).rev();
        pairs
            .map(|pair| pair.map(|(key, value)| (key.clone(), *value)))
            .collect::<TxResult<Vec<_>>>()
    });
    assert_eq!(backwards, expected);
}

#[test]
fn a_prefix_scan_finds_exactly_the_keys_that_start_with_it() {
    let bytes = maps(Random::bytes);
    let pairs = maps(|random| (random.bytes(), random.next() as u8));
    let named = maps(|random| (random.below(3) as u8 + 253, text(random)));
    let units = maps(|random| (random.bytes(), ()));
    let mut random = Random(2);
    for _ in 0..60 {
        let (start, name, group) = (random.bytes(), text(&mut random), random.below(3) as u8 + 253);
        finds_prefix(&bytes, &start[..], |key| key.starts_with(&start));
        finds_prefix(&pairs, &(start.clone(),), |key| key.0 == start);
        finds_prefix(&units, &(start.clone(),), |key| key.0 == start);
        finds_prefix(&named, &(group,), |key| key.0 == group);
        finds_prefix(&named, &(group, &name[..]), |key| key.0 == group && key.1.starts_with(&name));
    }
}

#[test]
fn a_prefix_scan_finds_a_key_whose_last_field_pushes_nothing() {
    #[derive(Clone, Debug, PartialEq)]
    struct Marker;

    impl MasstreeKey for Marker {
        fn encode(&self, _: &mut KeyEncoder) {}
    }

    let names = ["", "a", "a\0", "a\0\0", "ab"];
    let map = TMasstree::from(names.map(|name| ((name.to_owned(), Marker), ())));
    for name in names {
        let found: Vec<_> = atomically(|tx| map.prefix(tx, &(name,)).collect());
        assert_eq!(found, [((name.to_owned(), Marker), ())]);
    }
}

#[test]
fn keys_of_a_megabyte_need_little_stack() {
    let work = || {
        let key = |last: u8| [vec![7; 1 << 20], vec![last]].concat();
        let map = TMasstree::from([(key(1), 1), (key(2), 2)]);
        assert_eq!(atomically(|tx| map.pop_last(tx)), Some((key(2), 2)));
        assert!(map.discard(&key(1)));
        atomically(|tx| (3..5).try_for_each(|last| map.put(tx, key(last), last)));
        assert_eq!(map.load(&key(4)), Some(4));
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap();
}

/// Encodes differently each time, and panics if it is zero.
#[derive(Clone)]
struct Fickle(u64);

impl MasstreeKey for Fickle {
    fn encode(&self, out: &mut KeyEncoder) {
        static CALLS: AtomicU64 = AtomicU64::new(0);
        out.push(&Random(CALLS.fetch_add(1, Relaxed)).bytes());
        assert_ne!(self.0, 0, "a key that cannot be encoded");
    }
}

#[test]
fn a_key_with_a_wrong_encoding_leaves_the_map_whole() {
    let map = TMasstree::new();
    for number in 1..2000 {
        map.store(Fickle(number), number.to_string());
        map.discard(&Fickle(number));
    }
    let len = atomically(|tx| map.len(tx));
    let panicked = catch_unwind(|| {
        atomically(|tx| map.clear(tx).and_then(|()| map.put(tx, Fickle(0), String::new())));
    });
    assert!(panicked.is_err());
    map.check_invariants();
    assert_eq!(map.into_iter().count(), len);
}
