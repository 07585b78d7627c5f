//! `proust-map`: the map workload on each way to wrap a map.

use std::hash::BuildHasher;

use sto_types::wrap::{
    BoostedHashMap, BoostedSkipMap, LazyHashMap, Optimistic, Pessimistic, PessimisticHashTable,
    PredicatedMap, SnapshotMap,
};
use sto_types::{DefaultHashBuilder, TBox, THashTable, TxResult, Txn};

use crate::harness::{Context, Record, Result};
use crate::micro::map::{self, StoMap};

#[derive(Debug, clap::Args)]
#[group(id = "proust-map")]
pub struct Flags {
    /// The map
    #[arg(long, default_value = "lazy-optimistic")]
    strategy: Strategy,
    #[command(flatten)]
    workload: map::Flags,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(super) enum Strategy {
    /// DashMap, with abstract locks and inverses: boosting
    Eager,
    /// The same over a lock-free skip list
    EagerSkipList,
    /// DashMap, with a memo and optimistic locks
    LazyOptimistic,
    /// DashMap, with a memo and pessimistic locks
    LazyPessimistic,
    /// As lazy-optimistic, but a commit replays every change, and not only the last to each key
    LazyUncombined,
    /// A persistent trie, with snapshots and optimistic locks
    SnapshotOptimistic,
    /// A persistent trie, with snapshots and pessimistic locks
    SnapshotPessimistic,
    /// A box for each key
    Predication,
    /// A hash table with a lock in each entry
    PessimisticTable,
    /// THashTable
    Native,
    /// A box for each bucket, as in a transactional memory that knows nothing of maps
    PlainStm,
}

macro_rules! strategies {
    ($($strategy:ident: $map:ty,)*) => {
        impl Flags {
            pub(super) fn run(&self, context: &Context) -> Result<Record> {
                let (workload, name) = (&self.workload, "proust-map");
                let record = match self.strategy {
                    $(Strategy::$strategy => workload.run_on(context, name, <$map>::new()),)*
                    Strategy::LazyUncombined => {
                        workload.run_on(context, name, LazyHashMap::<u64, i64>::new().log_combining(false))
                    }
                    Strategy::Native => workload.run_on(context, name, THashTable::<u64, i64>::new()),
                    Strategy::PlainStm => workload.run_on(context, name, Buckets::new(workload.size())),
                };
                Ok(record?.parameter("strategy", super::name(&self.strategy)))
            }
        }

        $(impl StoMap for $map {
            #[inline]
            fn get<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<Option<i64>> {
                Self::get(self, tx, &key)
            }

            #[inline]
            fn increment<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<bool> {
                Ok(self.modify(tx, &key, |value| *value += 1)?.is_some())
            }

            #[inline]
            fn put<'tx>(&'tx self, tx: &Txn<'tx>, key: u64, value: i64) -> TxResult<()> {
                Self::put(self, tx, key, value)
            }

            #[inline]
            fn insert_new<'tx>(&'tx self, tx: &Txn<'tx>, key: u64, value: i64) -> TxResult<bool> {
                self.try_insert(tx, key, value)
            }

            #[inline]
            fn remove<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<Option<i64>> {
                Self::remove(self, tx, &key)
            }
        })*
    };
}

strategies! {
    Eager: BoostedHashMap<u64, i64>,
    EagerSkipList: BoostedSkipMap<u64, i64>,
    LazyOptimistic: LazyHashMap<u64, i64, Optimistic>,
    LazyPessimistic: LazyHashMap<u64, i64, Pessimistic>,
    SnapshotOptimistic: SnapshotMap<u64, i64, Optimistic>,
    SnapshotPessimistic: SnapshotMap<u64, i64, Pessimistic>,
    Predication: PredicatedMap<u64, i64>,
    PessimisticTable: PessimisticHashTable<u64, i64>,
}

type Bucket = TBox<Vec<(u64, i64)>>;

/// A hash table that is sized in advance, and whose keys conflict if they share a bucket.
struct Buckets {
    buckets: Vec<Bucket>,
    hasher: DefaultHashBuilder,
}

impl Buckets {
    fn new(keys: usize) -> Self {
        let buckets = (0..keys.next_power_of_two()).map(|_| Bucket::default()).collect();
        Self { buckets, hasher: DefaultHashBuilder::default() }
    }

    #[inline]
    fn of(&self, key: u64) -> &Bucket {
        &self.buckets[self.hasher.hash_one(key) as usize & (self.buckets.len() - 1)]
    }

    /// Replaces the key's bucket with one in which the key has `value`, or is absent.
    #[inline]
    fn set<'tx>(&'tx self, tx: &Txn<'tx>, key: u64, value: Option<i64>) -> TxResult<()> {
        self.of(key).update(tx, |entries| {
            let others = entries.iter().copied().filter(|entry| entry.0 != key);
            others.chain(value.map(|value| (key, value))).collect()
        })
    }
}

impl StoMap for Buckets {
    #[inline]
    fn get<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<Option<i64>> {
        Ok(self.of(key).get_ref(tx)?.iter().find(|entry| entry.0 == key).map(|entry| entry.1))
    }

    #[inline]
    fn put<'tx>(&'tx self, tx: &Txn<'tx>, key: u64, value: i64) -> TxResult<()> {
        self.set(tx, key, Some(value))
    }

    #[inline]
    fn remove<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<Option<i64>> {
        self.get(tx, key)?.map(|old| self.set(tx, key, None).map(|()| old)).transpose()
    }
}
