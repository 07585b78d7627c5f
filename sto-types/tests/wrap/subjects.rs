//! The wrapped types, as the test kit sees them.

use std::collections::{BTreeSet, VecDeque};

use sto_types::testkit::{Fragile, Rng, Subject};
use sto_types::wrap::{
    BlockingQueue, BoostedHashMap, BoostedHeap, BoostedSkipMap, BoostedSkipSet, EagerPriorityQueue,
    LazyHashMap, LazyPriorityQueue, NonNegativeCounter, Optimistic, Pessimistic,
    PessimisticHashTable, PredicatedMap, SnapshotMap, TIdGenerator, TRefCount, TSemaphore,
};
use sto_types::{TxResult, Txn, atomically};

use crate::support::Number;
use crate::support::maps::{self, MapOp, Model, flag, flatten, mix};

const KEYS: u64 = 8;

/// A key that shares its hash with half of the others.
#[derive(Clone, PartialEq, Eq)]
pub struct Colliding(Fragile);

impl std::hash::Hash for Colliding {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        // The copy is a call in which the kit can panic.
        state.write_u64(self.0.clone().get() % 2);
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

/// Calls `prepare`, whose argument then needs no type annotation.
fn prepared<M>(map: M, prepare: impl FnOnce(M) -> M) -> M {
    prepare(map)
}

macro_rules! wrapped_maps {
    ($($name:ident: $map:ident<$key:ty, $value:ty $(, $locks:ty)?> $(= $prepare:expr)?;)*) => {$(
        pub struct $name($map<$key, $value $(, $locks)?>);

        impl Subject for $name {
            type Model = Model;
            type Op = MapOp;
            type Output = Vec<u64>;

            fn make(rng: &mut Rng) -> (Self, Model) {
                let model: Model = maps::initial_keys(rng, KEYS).iter().map(|&n| (n, n)).collect();
                let map: $map<$key, $value $(, $locks)?> =
                    model.keys().map(|&n| (<$key>::of(n), <$value>::of(n))).collect();
                $(let map = prepared(map, $prepare);)?
                (Self(map), model)
            }

            fn draw(rng: &mut Rng) -> MapOp {
                draw_for_map(rng)
            }

            fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &MapOp) -> TxResult<Vec<u64>> {
                let (map, k, v) = (&self.0, <$key>::of, <$value>::of);
                let number = |found: Option<$value>| found.map(|value| value.number());
                let mixed = |old: &$value, by| v(mix(old.number(), by));
                let mut out = Vec::new();
                match *op {
                    MapOp::Get(key) => out.extend(number(map.get(tx, &k(key))?)),
                    MapOp::ContainsKey(key) => out = flag(map.contains_key(tx, &k(key))?),
                    MapOp::Insert(key, new) => out.extend(number(map.insert(tx, k(key), v(new))?)),
                    MapOp::Put(key, new) => map.put(tx, k(key), v(new))?,
                    MapOp::TryInsert(key, new) => out = flag(map.try_insert(tx, k(key), v(new))?),
                    MapOp::Remove(key) => out.extend(number(map.remove(tx, &k(key))?)),
                    MapOp::Delete(key) => out = flag(map.delete(tx, &k(key))?),
                    MapOp::Update(key, by) => out = flag(map.update(tx, &k(key), |old| mixed(old, by))?),
                    MapOp::Modify(key, by) => {
                        out = flag(map.modify(tx, &k(key), |old| *old = mixed(old, by))?.is_some());
                    }
                    MapOp::Len => out.push(map.len(tx)? as u64),
                    MapOp::Clear => map.clear(tx)?,
                    _ => {
                        let entries = map.to_vec(tx)?;
                        let mut pairs = Vec::from_iter(entries.iter().map(|(k, v)| (k.number(), v.number())));
                        pairs.sort_unstable();
                        out = flatten(pairs);
                    }
                }
                Ok(out)
            }

            fn expect(model: &mut Model, op: &MapOp) -> Vec<u64> {
                maps::expect(model, *op)
            }

            fn apply_outside(&self, op: &MapOp) -> Option<Vec<u64>> {
                match *op {
                    MapOp::Get(n) => {
                        let found = self.0.load(&<$key>::of(n)).map(|value| value.number());
                        Some(Vec::from_iter(found))
                    }
                    MapOp::Delete(n) => {
                        let found = self.0.discard(&<$key>::of(n));
                        Some(flag(found))
                    }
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

            fn is_indivisible(op: &MapOp) -> bool {
                !matches!(op, MapOp::Clear)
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
    MemoUncombined: LazyHashMap<Colliding, Fragile, Optimistic> = |map| map.log_combining(false);
    EagerColliding: BoostedHashMap<Colliding, Fragile>;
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

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Add(u64),
    Take,
    /// Takes, or says that it would have waited.
    Wait,
    Peek,
    Len,
}

fn draw_op(rng: &mut Rng) -> Op {
    match rng.below(12) {
        0..5 => Op::Add(rng.below(50)),
        5..8 => Op::Take,
        8..10 => Op::Wait,
        10 => Op::Peek,
        _ => Op::Len,
    }
}

fn waited<T>(tx: &Txn<'_>, wait: impl FnOnce() -> TxResult<T>) -> TxResult<Option<T>> {
    tx.or_else(|_| wait().map(Some), |_| Ok(None))
}

#[derive(Clone, Copy, Debug)]
pub enum HeapOp {
    Common(Op),
    Contains(u64),
}

macro_rules! heaps {
    ($($name:ident: $heap:ty;)*) => {$(
        pub struct $name($heap);

        impl Subject for $name {
            /// In ascending order.
            type Model = Vec<u64>;
            type Op = HeapOp;
            type Output = Option<u64>;

            fn make(rng: &mut Rng) -> (Self, Vec<u64>) {
                let mut values: Vec<_> = (0..rng.below(12)).map(|_| rng.below(50)).collect();
                let heap = values.iter().map(|&value| Fragile::new(value)).collect();
                values.sort_unstable();
                (Self(heap), values)
            }

            fn draw(rng: &mut Rng) -> HeapOp {
                if rng.below(8) == 0 { HeapOp::Contains(rng.below(50)) } else { HeapOp::Common(draw_op(rng)) }
            }

            fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &HeapOp) -> TxResult<Option<u64>> {
                let op = match *op {
                    HeapOp::Common(op) => op,
                    HeapOp::Contains(n) => return Ok(self.0.contains(tx, &Fragile::new(n))?.then_some(n)),
                };
                let found = match op {
                    Op::Add(value) => self.0.push(tx, Fragile::new(value)).map(|()| None),
                    Op::Take => self.0.pop(tx),
                    Op::Wait => waited(tx, || self.0.pop_wait(tx)),
                    Op::Peek => self.0.peek(tx),
                    Op::Len => return Ok(Some(self.0.len(tx)? as u64)),
                };
                Ok(found?.map(|value| value.get()))
            }

            fn expect(model: &mut Vec<u64>, op: &HeapOp) -> Option<u64> {
                let op = match *op {
                    HeapOp::Common(op) => op,
                    HeapOp::Contains(n) => return model.contains(&n).then_some(n),
                };
                match op {
                    Op::Add(value) => model.insert(model.partition_point(|&n| n < value), value),
                    Op::Take | Op::Wait => return model.pop(),
                    Op::Peek => return model.last().copied(),
                    Op::Len => return Some(model.len() as u64),
                }
                None
            }

            fn is_indivisible(_: &HeapOp) -> bool {
                true
            }
        }
    )*};
}

heaps! {
    Heap: BoostedHeap<Fragile>;
    EagerHeap: EagerPriorityQueue<Fragile>;
    LazyHeapOptimistic: LazyPriorityQueue<Fragile, Optimistic>;
    LazyHeapPessimistic: LazyPriorityQueue<Fragile, Pessimistic>;
}

pub struct Buffer(BlockingQueue<Fragile>);

impl Subject for Buffer {
    /// The capacity and the values.
    type Model = (usize, VecDeque<u64>);
    type Op = Op;
    type Output = Option<u64>;

    fn make(rng: &mut Rng) -> (Self, Self::Model) {
        let capacity = 1 + rng.below(4) as usize;
        (Self(BlockingQueue::bounded(capacity)), (capacity, VecDeque::new()))
    }

    fn draw(rng: &mut Rng) -> Op {
        draw_op(rng)
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &Op) -> TxResult<Option<u64>> {
        Ok(match *op {
            Op::Add(n) if n % 2 == 0 => self.0.try_push(tx, Fragile::new(n))?.then_some(n),
            Op::Add(n) => waited(tx, || self.0.push(tx, Fragile::new(n)))?.map(|()| n),
            Op::Take => self.0.pop(tx)?.map(|value| value.get()),
            Op::Wait => waited(tx, || self.0.pop_wait(tx))?.map(|value| value.get()),
            Op::Peek | Op::Len => Some(self.0.len(tx)? as u64),
        })
    }

    fn expect((capacity, values): &mut Self::Model, op: &Op) -> Option<u64> {
        match *op {
            Op::Add(n) => (values.len() < *capacity).then(|| values.push_back(n)).map(|()| n),
            Op::Take | Op::Wait => values.pop_front(),
            Op::Peek | Op::Len => Some(values.len() as u64),
        }
    }

    fn is_indivisible(_: &Op) -> bool {
        true
    }
}

fn expect_count(count: &mut u64, op: &Op) -> Option<u64> {
    match op {
        Op::Add(_) => *count += 1,
        Op::Take | Op::Wait => return count.checked_sub(1).map(|less| *count = less).map(|()| 1),
        Op::Peek | Op::Len => return Some(*count),
    }
    None
}

/// The two faces of the same count, so that a transaction that changes both is seen whole.
pub struct Counts(NonNegativeCounter, TSemaphore);

impl Subject for Counts {
    type Model = [u64; 2];
    type Op = (bool, Op);
    type Output = Option<u64>;

    fn make(rng: &mut Rng) -> (Self, [u64; 2]) {
        let [count, permits] = [rng.below(3), rng.below(3)];
        (Self(NonNegativeCounter::new(count), TSemaphore::new(permits)), [count, permits])
    }

    fn draw(rng: &mut Rng) -> (bool, Op) {
        (rng.one_in(2), draw_op(rng))
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &(bool, Op)) -> TxResult<Option<u64>> {
        Ok(match op {
            (false, Op::Add(_)) => self.0.increment(tx).map(|()| None)?,
            (false, Op::Take | Op::Wait) => self.0.try_decrement(tx)?.then_some(1),
            (false, _) => Some(self.0.get(tx)?),
            (true, Op::Add(_)) => self.1.release(tx).map(|()| None)?,
            (true, Op::Take) => self.1.try_acquire(tx)?.then_some(1),
            (true, Op::Wait) => waited(tx, || self.1.acquire(tx))?.map(|()| 1),
            (true, _) => Some(self.1.available(tx)?),
        })
    }

    fn expect(model: &mut [u64; 2], (which, op): &(bool, Op)) -> Option<u64> {
        expect_count(&mut model[usize::from(*which)], op)
    }

    fn matches(&self, model: &[u64; 2]) -> bool {
        [self.0.load(), atomically(|tx| self.1.available(tx))] == *model
    }
}

/// A value whose first reference is never released. The model counts the others.
pub struct Shared(TRefCount<Fragile>);

impl Subject for Shared {
    type Model = u64;
    type Op = Op;
    type Output = Option<u64>;

    fn make(_: &mut Rng) -> (Self, u64) {
        (Self(TRefCount::new(Fragile::new(7))), 0)
    }

    fn draw(rng: &mut Rng) -> Op {
        draw_op(rng)
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &Op) -> TxResult<Option<u64>> {
        Ok(match op {
            // Nothing, unless the value has gone.
            Op::Add(_) => self.0.try_acquire(tx)?.map(Fragile::get).xor(Some(7)),
            Op::Take | Op::Wait if self.0.count(tx)? > 1 => self.0.release(tx).map(|()| Some(1))?,
            Op::Take | Op::Wait => None,
            Op::Peek | Op::Len => Some(self.0.count(tx)? - 1),
        })
    }

    fn expect(model: &mut u64, op: &Op) -> Option<u64> {
        expect_count(model, op)
    }
}

/// A generator, with a native queue of the IDs in use. The oldest is the one to release.
pub struct Ids(TIdGenerator, sto_types::TQueue<u64>);

impl Subject for Ids {
    type Model = VecDeque<u64>;
    /// Whether to assign.
    type Op = bool;
    type Output = Option<u64>;

    fn make(_: &mut Rng) -> (Self, VecDeque<u64>) {
        (Self(TIdGenerator::new(), sto_types::TQueue::new()), VecDeque::new())
    }

    fn draw(rng: &mut Rng) -> bool {
        rng.one_in(2)
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, &assign: &bool) -> TxResult<Option<u64>> {
        if assign {
            let id = self.0.assign(tx)?;
            return self.1.push(tx, id).map(|()| Some(id));
        }
        self.1.pop(tx)?.map(|id| self.0.release(tx, id).map(|()| id)).transpose()
    }

    fn expect(in_use: &mut VecDeque<u64>, &assign: &bool) -> Option<u64> {
        assert!(!assign, "any unused ID is right");
        in_use.pop_front()
    }

    fn accepts(in_use: &mut VecDeque<u64>, assign: &bool, output: &Option<u64>) -> bool {
        if !assign {
            return Self::expect(in_use, assign) == *output;
        }
        in_use.extend(output);
        output.is_some() && BTreeSet::from_iter(in_use.iter()).len() == in_use.len()
    }
}
