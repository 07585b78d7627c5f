//! The wrapped types, as the test kit sees them.

use sto_types::testkit::{Fragile, Rng, Subject};
use sto_types::wrap::{
    BoostedHashMap, BoostedSkipMap, BoostedSkipSet, LazyHashMap, Optimistic, Pessimistic,
    PessimisticHashTable, PredicatedMap, SnapshotMap,
};
use sto_types::{TxResult, Txn};

use crate::support::Number;
use crate::support::maps::{self, MapOp, Model, flag, flatten, mix};

const KEYS: u64 = 8;

/// A key that shares its hash with half of the others.
#[derive(Clone, PartialEq, Eq)]
pub struct Colliding(Fragile);

impl std::hash::Hash for Colliding {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_u64(self.0.get() % 2);
    }
}

impl Colliding {
    fn of(number: u64) -> Self {
        Self(Fragile::new(number))
    }

    fn number(&self) -> u64 {
        self.0.get()
    }
}

/// Draws from the operations that wrapped maps have.
fn draw_for_map(rng: &mut Rng) -> MapOp {
    loop {
        match maps::draw(rng, KEYS, false) {
            MapOp::GetRef(_) | MapOp::GetOrInsert(..) | MapOp::Retain(_) => {}
            MapOp::UpdateAtCommit(..) | MapOp::UpsertAtCommit(..) => {}
            op => return op,
        }
    }
}

macro_rules! wrapped_maps {
    ($($name:ident: $map:ident<$key:ty, $value:ty $(, $locks:ty)?>;)*) => {$(
        pub struct $name($map<$key, $value $(, $locks)?>);

        impl Subject for $name {
            type Model = Model;
            type Op = MapOp;
            type Output = Vec<u64>;

            fn make(rng: &mut Rng) -> (Self, Model) {
                let model: Model = maps::initial_keys(rng, KEYS).iter().map(|&n| (n, n)).collect();
                (Self(model.keys().map(|&n| (<$key>::of(n), <$value>::of(n))).collect()), model)
            }

            fn draw(rng: &mut Rng) -> MapOp {
                draw_for_map(rng)
            }

            fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &MapOp) -> TxResult<Vec<u64>> {
                let (map, k, v) = (&self.0, <$key>::of, <$value>::of);
                let number = |found: Option<$value>| Vec::from_iter(found.map(|v| v.number()));
                let mixed = |old: &$value, by| v(mix(old.number(), by));
                match *op {
                    MapOp::Get(key) => map.get(tx, &k(key)).map(number),
                    MapOp::ContainsKey(key) => map.contains_key(tx, &k(key)).map(flag),
                    MapOp::Insert(key, new) => map.insert(tx, k(key), v(new)).map(number),
                    MapOp::Put(key, new) => map.put(tx, k(key), v(new)).map(|()| vec![]),
                    MapOp::TryInsert(key, new) => map.try_insert(tx, k(key), v(new)).map(flag),
                    MapOp::Remove(key) => map.remove(tx, &k(key)).map(number),
                    MapOp::Delete(key) => map.delete(tx, &k(key)).map(flag),
                    MapOp::Update(key, by) => map.update(tx, &k(key), |old| mixed(old, by)).map(flag),
                    MapOp::Modify(key, by) => {
                        Ok(flag(map.modify(tx, &k(key), |old| *old = mixed(old, by))?.is_some()))
                    }
                    MapOp::Len => Ok(vec![map.len(tx)? as u64]),
                    MapOp::Clear => map.clear(tx).map(|()| vec![]),
                    _ => {
                        let entries = map.to_vec(tx)?;
                        let mut pairs = Vec::from_iter(entries.iter().map(|(k, v)| (k.number(), v.number())));
                        pairs.sort_unstable();
                        Ok(flatten(pairs))
                    }
                }
            }

            fn expect(model: &mut Model, op: &MapOp) -> Vec<u64> {
                maps::expect(model, *op)
            }

            fn apply_outside(&self, op: &MapOp) -> Option<Vec<u64>> {
                match *op {
                    MapOp::Get(n) => Some(self.0.load(&<$key>::of(n)).iter().map(|v| v.number()).collect()),
                    MapOp::Delete(n) => Some(flag(self.0.discard(&<$key>::of(n)))),
                    MapOp::Put(n, new) => {
                        self.0.store(<$key>::of(n), <$value>::of(new));
                        Some(vec![])
                    }
                    _ => None,
                }
            }

            fn matches(&self, model: &Model) -> bool {
                maps::holds(self, model)
            }
        }
    )*};
}

wrapped_maps! {
    EagerHash: BoostedHashMap<Fragile, Fragile>;
    // The list drops entries on its own schedule, which the kit would take for a leak.
    EagerSkip: BoostedSkipMap<u64, String>;
    MemoOptimistic: LazyHashMap<Fragile, Fragile, Optimistic>;
    MemoPessimistic: LazyHashMap<Colliding, Fragile, Pessimistic>;
    TrieOptimistic: SnapshotMap<Fragile, Fragile, Optimistic>;
    TriePessimistic: SnapshotMap<Fragile, Fragile, Pessimistic>;
    Locking: PessimisticHashTable<Fragile, Fragile>;
    LockingColliding: PessimisticHashTable<Colliding, Fragile>;
    Predicated: PredicatedMap<Fragile, Fragile>;
    PredicatedColliding: PredicatedMap<Colliding, Fragile>;
}

/// A set behind one exclusive lock, or a lock for each value.
pub struct Set(BoostedSkipSet<u64>);

impl Subject for Set {
    type Model = Model;
    type Op = MapOp;
    type Output = Vec<u64>;

    fn make(rng: &mut Rng) -> (Self, Model) {
        let locks = if rng.one_in(2) { Pessimistic::exclusive() } else { Pessimistic::new() };
        let model: Model = maps::initial_keys(rng, KEYS).iter().map(|&key| (key, 0)).collect();
        let list = model.keys().map(|&key| (key, ())).collect();
        (Self(BoostedSkipSet::with_locks(list, locks)), model)
    }

    fn draw(rng: &mut Rng) -> MapOp {
        let key = rng.below(KEYS);
        match rng.below(11) {
            0..3 => MapOp::ContainsKey(key),
            3..6 => MapOp::TryInsert(key, 0),
            6..9 => MapOp::Delete(key),
            9 => MapOp::Len,
            _ => MapOp::Iter,
        }
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &MapOp) -> TxResult<Vec<u64>> {
        match *op {
            MapOp::ContainsKey(key) => self.0.contains(tx, &key).map(flag),
            MapOp::TryInsert(key, _) => self.0.insert(tx, key).map(flag),
            MapOp::Delete(key) => self.0.remove(tx, &key).map(flag),
            MapOp::Len => Ok(vec![self.0.len(tx)? as u64]),
            _ => Ok(flatten(self.0.to_vec(tx)?.into_iter().map(|key| (key, 0)))),
        }
    }

    fn expect(model: &mut Model, op: &MapOp) -> Vec<u64> {
        maps::expect(model, *op)
    }

    fn matches(&self, model: &Model) -> bool {
        maps::holds(self, model)
    }
}
