//! A subject for any map that has the shared methods.

use std::collections::BTreeMap;
use std::ops::Bound;

use sto_types::testkit::{Rng, Subject};
use sto_types::{TxResult, atomically};

pub use super::number::mix;

pub type Model = BTreeMap<u64, u64>;

#[derive(Clone, Copy, Debug)]
pub enum MapOp {
    Get(u64),
    GetRef(u64),
    ContainsKey(u64),
    Insert(u64, u64),
    Put(u64, u64),
    TryInsert(u64, u64),
    GetOrInsert(u64, u64),
    Remove(u64),
    Delete(u64),
    Update(u64, u64),
    Modify(u64, u64),
    UpdateAtCommit(u64, u64),
    UpsertAtCommit(u64, u64),
    Len,
    Iter,
    /// Removes the keys that this divides.
    Retain(u64),
    Clear,
    // For native maps alone.
    /// Mixes the value in if the key has one, and otherwise inserts it.
    EntryUpsert(u64, u64),
    EntryRemove(u64),
    LenAtMost(u64),
    LenAtLeast(u64),
    Drain,
    // For ordered maps alone.
    Range(Scan),
    First,
    Last,
    PopFirst,
    PopLast,
}

impl MapOp {
    pub fn only_reads(&self) -> bool {
        use MapOp::*;
        matches!(
            self,
            Get(_)
                | GetRef(_)
                | ContainsKey(_)
                | Len
                | Iter
                | LenAtMost(_)
                | LenAtLeast(_)
                | Range(_)
                | First
                | Last
        )
    }
}

/// A scan that takes `steps` items, each from the back if its bit of `backs` is set.
#[derive(Clone, Copy, Debug)]
pub struct Scan {
    bounds: (Bound<u64>, Bound<u64>),
    steps: u64,
    backs: u64,
}

impl Scan {
    pub fn draw(rng: &mut Rng, keys: u64) -> Self {
        let low = rng.below(keys);
        let high = low + 1 + rng.below(keys / 2 + 1);
        let mut bound = |key| match rng.below(5) {
            0 => Bound::Unbounded,
            1 | 2 => Bound::Included(key),
            _ => Bound::Excluded(key),
        };
        let bounds = (bound(low), bound(high));
        let backs = [0, 0xff, rng.below(0x100)][rng.below(3) as usize];
        Self { bounds, steps: 1 + rng.below(8), backs }
    }

    pub fn bounds<K>(&self, of: impl Fn(u64) -> K) -> (Bound<K>, Bound<K>) {
        (self.bounds.0.map(&of), self.bounds.1.map(&of))
    }

    pub fn take<I: DoubleEndedIterator>(self, mut items: I) -> impl Iterator<Item = I::Item> {
        (0..self.steps).map_while(move |step| match self.backs >> step & 1 {
            0 => items.next(),
            _ => items.next_back(),
        })
    }
}

/// The keys that a new map has: none, a few, most or all, in a random order.
pub fn initial_keys(rng: &mut Rng, keys: u64) -> Vec<u64> {
    let quarters = rng.below(5);
    let mut chosen: Vec<_> = (0..keys).filter(|_| rng.below(4) < quarters).collect();
    chosen.sort_by_cached_key(|_| rng.next_u64());
    chosen
}

pub fn draw(rng: &mut Rng, keys: u64, ordered: bool) -> MapOp {
    let (key, value) = (rng.below(keys), rng.below(1000));
    match rng.below(if ordered { 52 } else { 42 }) {
        0..6 => MapOp::Get(key),
        6 => MapOp::GetRef(key),
        7..9 => MapOp::ContainsKey(key),
        9..13 => MapOp::Insert(key, value),
        13..18 => MapOp::Put(key, value),
        18..20 => MapOp::TryInsert(key, value),
        20 => MapOp::GetOrInsert(key, value),
        21..26 => MapOp::Remove(key),
        26..31 => MapOp::Delete(key),
        31 => MapOp::Update(key, value),
        32 => MapOp::Modify(key, value),
        33 => MapOp::UpdateAtCommit(key, value),
        34..36 => MapOp::UpsertAtCommit(key, value),
        36..39 => MapOp::Len,
        41 if value % 8 == 0 => MapOp::Clear,
        41 if value % 4 == 1 => MapOp::Retain(2 + key % 3),
        39..42 => MapOp::Iter,
        42..48 => MapOp::Range(Scan::draw(rng, keys)),
        48 => MapOp::First,
        49 => MapOp::Last,
        50 => MapOp::PopFirst,
        _ => MapOp::PopLast,
    }
}

/// Like [`draw`], with the operations that wrapped maps lack.
pub fn draw_native(rng: &mut Rng, keys: u64, ordered: bool) -> MapOp {
    let (key, value) = (rng.below(keys), rng.below(1000));
    match rng.below(50) {
        0..2 => MapOp::EntryUpsert(key, value),
        2 => MapOp::EntryRemove(key),
        3..5 => MapOp::LenAtMost(key),
        5 => MapOp::LenAtLeast(key),
        6 if value % 8 == 0 => MapOp::Drain,
        _ => draw(rng, keys, ordered),
    }
}

pub fn flag(flag: bool) -> Vec<u64> {
    vec![flag.into()]
}

pub fn flatten(pairs: impl IntoIterator<Item = (u64, u64)>) -> Vec<u64> {
    pairs.into_iter().flat_map(<[u64; 2]>::from).collect()
}

/// What an iteration gave, sorted if its order means nothing.
pub fn gather<T: Ord>(items: impl Iterator<Item = TxResult<T>>, ordered: bool) -> TxResult<Vec<T>> {
    let mut all = Vec::new();
    for item in items {
        all.push(item?);
    }
    if !ordered {
        all.sort_unstable();
    }
    Ok(all)
}

pub fn expect(model: &mut Model, op: MapOp) -> Vec<u64> {
    let copy = |(&key, &value): (&u64, &u64)| (key, value);
    let mut update = |key, by| model.get_mut(&key).map(|old| *old = mix(*old, by)).is_some();
    match op {
        MapOp::Update(key, by) | MapOp::Modify(key, by) => return flag(update(key, by)),
        MapOp::UpdateAtCommit(key, by) => _ = update(key, by),
        MapOp::UpsertAtCommit(key, by) => _ = update(key, by) || model.insert(key, by).is_none(),
        MapOp::Put(key, value) => _ = model.insert(key, value),
        MapOp::Retain(divisor) => model.retain(|key, _| key % divisor != 0),
        MapOp::Clear => model.clear(),
        MapOp::Get(key) | MapOp::GetRef(key) => return Vec::from_iter(model.get(&key).copied()),
        MapOp::ContainsKey(key) => return flag(model.contains_key(&key)),
        MapOp::Insert(key, value) => return Vec::from_iter(model.insert(key, value)),
        MapOp::TryInsert(key, value) => {
            return flag(!model.contains_key(&key) && model.insert(key, value).is_none());
        }
        MapOp::GetOrInsert(key, value) => return vec![*model.entry(key).or_insert(value)],
        MapOp::EntryUpsert(key, by) => {
            return vec![*model.entry(key).and_modify(|old| *old = mix(*old, by)).or_insert(by)];
        }
        MapOp::Remove(key) | MapOp::EntryRemove(key) => return Vec::from_iter(model.remove(&key)),
        MapOp::LenAtMost(n) => return flag(model.len() as u64 <= n),
        MapOp::LenAtLeast(n) => return flag(model.len() as u64 >= n),
        MapOp::Drain => return flatten(std::mem::take(model)),
        MapOp::Delete(key) => return flag(model.remove(&key).is_some()),
        MapOp::Len => return vec![model.len() as u64],
        MapOp::Iter => return flatten(model.iter().map(copy)),
        MapOp::Range(scan) => return flatten(scan.take(model.range(scan.bounds)).map(copy)),
        MapOp::First => return flatten(model.first_key_value().map(copy)),
        MapOp::Last => return flatten(model.last_key_value().map(copy)),
        MapOp::PopFirst => return flatten(model.pop_first()),
        MapOp::PopLast => return flatten(model.pop_last()),
    }
    Vec::new()
}

/// Defines a subject for a map whose keys and values are `Number`s, drawing from `keys` keys.
///
/// `map_subject!(Tree: ordered TRBTree<Fragile, Fragile>, keys = 12, check = |tree| tree.verify())`.
/// A hash table is `unordered`. `check` is optional, and asserts invariants while the map is at rest.
macro_rules! map_subject {
    ($name:ident: $order:ident $map:ident<$key:ty, $value:ty $(, $rest:ty)*>, keys = $keys:expr
        $(, check = $check:expr)? $(,)?) => {
        pub struct $name(pub $map<$key, $value $(, $rest)*>);

        const _: () = {
            use sto_types::testkit::{Rng, Subject};
            use sto_types::{TxResult, Txn};
            use $crate::support::maps::{self, MapOp, Model, flag, flatten, gather, mix};
            use $crate::support::{Number, map_subject};

            const ORDERED: bool = map_subject!(@is $order);

            fn pair((key, value): ($key, $value)) -> (u64, u64) {
                (key.number(), value.number())
            }

            impl Subject for $name {
                type Model = Model;
                type Op = MapOp;
                type Output = Vec<u64>;

                fn make(rng: &mut Rng) -> (Self, Model) {
                    let keys = maps::initial_keys(rng, $keys);
                    let map = keys.iter().map(|&key| (<$key>::of(key), <$value>::of(key)));
                    (Self(map.collect()), keys.iter().map(|&key| (key, key)).collect())
                }

                fn only_reads(op: &Self::Op) -> bool {
                    op.only_reads()
                }

                fn draw(rng: &mut Rng) -> MapOp {
                    maps::draw_native(rng, $keys, ORDERED)
                }

                fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &MapOp) -> TxResult<Vec<u64>> {
                    let (map, k, v) = (&self.0, <$key>::of, <$value>::of);
                    let mixer = move |by| move |old: &$value| v(mix(old.number(), by));
                    let found = |value: Option<&$value>| value.map(Number::number);
                    let mut out = Vec::new();
                    match *op {
                        MapOp::Get(key) => out.extend(found(map.get(tx, &k(key))?.as_ref())),
                        MapOp::GetRef(key) => out.extend(found(map.get_ref(tx, &k(key))?)),
                        MapOp::ContainsKey(key) => out = flag(map.contains_key(tx, &k(key))?),
                        MapOp::Insert(key, new) => {
                            out.extend(found(map.insert(tx, k(key), v(new))?.as_ref()));
                        }
                        MapOp::Put(key, new) => map.put(tx, k(key), v(new))?,
                        MapOp::TryInsert(key, new) => out = flag(map.try_insert(tx, k(key), v(new))?),
                        MapOp::GetOrInsert(key, new) => {
                            out.push(map.get_or_insert_with(tx, k(key), || v(new))?.number());
                        }
                        MapOp::Remove(key) => out.extend(found(map.remove(tx, &k(key))?.as_ref())),
                        MapOp::Delete(key) => out = flag(map.delete(tx, &k(key))?),
                        MapOp::Update(key, by) => out = flag(map.update(tx, &k(key), mixer(by))?),
                        MapOp::Modify(key, by) => {
                            let change = |old: &mut $value| *old = mixer(by)(old);
                            out = flag(map.modify(tx, &k(key), change)?.is_some());
                        }
                        MapOp::UpdateAtCommit(key, by) => map.update_at_commit(tx, &k(key), mixer(by))?,
                        MapOp::UpsertAtCommit(key, by) => {
                            let upsert =
                                move |old: Option<&$value>| old.map_or_else(|| v(by), mixer(by));
                            map.upsert_at_commit(tx, k(key), upsert)?;
                        }
                        MapOp::Len => out.push(map.len(tx)? as u64),
                        MapOp::Iter => out = flatten(gather(map.iter(tx).map(|p| p.map(pair)), ORDERED)?),
                        MapOp::Retain(divisor) => map.retain(tx, |key, _| key.number() % divisor != 0)?,
                        MapOp::Clear => map.clear(tx)?,
                        MapOp::EntryUpsert(key, by) => {
                            let entry = map.entry(tx, k(key))?.and_modify(|old| *old = mixer(by)(old))?;
                            out.push(entry.or_insert_with(|| v(by))?.number());
                        }
                        MapOp::EntryRemove(key) => {
                            if let sto_types::MapEntry::Occupied(entry) = map.entry(tx, k(key))? {
                                out.push(entry.remove()?.number());
                            }
                        }
                        MapOp::LenAtMost(n) => out = flag(map.len_at_most(tx, n as usize)?),
                        MapOp::LenAtLeast(n) => out = flag(map.len_at_least(tx, n as usize)?),
                        MapOp::Drain => {
                            out = flatten(gather(map.drain(tx)?.into_iter().map(pair).map(Ok), ORDERED)?);
                        }
                        _ => map_subject!(@apply $order map, tx, *op, $key, out),
                    }
                    Ok(out)
                }

                fn expect(model: &mut Model, op: &MapOp) -> Vec<u64> {
                    maps::expect(model, *op)
                }

                fn apply_outside(&self, op: &MapOp) -> Option<Vec<u64>> {
                    let (map, k, mut out) = (&self.0, <$key>::of, Vec::new());
                    match *op {
                        MapOp::Get(key) => out.extend(map.load(&k(key)).map(|v| v.number())),
                        MapOp::Delete(key) => out = flag(map.discard(&k(key))),
                        MapOp::Put(key, value) => map.store(k(key), <$value>::of(value)),
                        _ => return None,
                    }
                    Some(out)
                }

                fn matches(&self, model: &Model) -> bool {
                    $(maps::inspect(&self.0, $check);)?
                    maps::holds(self, model)
                }

                fn is_indivisible(op: &MapOp) -> bool {
                    !matches!(op, MapOp::Retain(_) | MapOp::Clear)
                }
            }
        };
    };
    (@is ordered) => { true };
    (@is unordered) => { false };
    (@apply unordered $($unused:tt)*) => { unreachable!("only ordered collections draw it") };
    (@apply ordered $map:ident, $tx:ident, $op:expr, $key:ty, $out:ident) => {
        match $op {
            MapOp::Range(scan) => {
                let range = $map.range::<$key, _>($tx, scan.bounds(<$key>::of));
                $out = flatten(gather(scan.take(range).map(|item| item.map(pair)), true)?);
            }
            MapOp::First => $out = flatten($map.first_key_value($tx)?.map(pair)),
            MapOp::Last => $out = flatten($map.last_key_value($tx)?.map(pair)),
            MapOp::PopFirst => $out = flatten($map.pop_first($tx)?.map(pair)),
            _ => $out = flatten($map.pop_last($tx)?.map(pair)),
        }
    };
}
pub(crate) use map_subject;

/// Calls `check`, whose argument then needs no type annotation.
pub fn inspect<T>(collection: &T, check: impl FnOnce(&T)) {
    check(collection);
}

/// Whether a map or a set has the model's length and contents.
pub fn holds(subject: &impl Subject<Op = MapOp, Output = Vec<u64>>, model: &Model) -> bool {
    let agrees = |op| atomically(|tx| subject.apply(tx, &op)) == expect(&mut model.clone(), op);
    agrees(MapOp::Len) && agrees(MapOp::Iter)
}
