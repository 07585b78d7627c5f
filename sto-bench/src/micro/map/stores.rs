//! Each engine's map.

use std::collections::{BTreeMap, btree_map};
use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use hashbrown::{DefaultHashBuilder, HashMap, hash_map};
use sto_types::{THashTable, TMasstree, TRBTree, TxResult, Txn};

use super::{Map, scan_by_lookups};
use crate::micro::driver::{Direct, InForeign, InTx, Step};
use crate::micro::foreign::Foreign;

/// A map that takes part in sto's transactions.
pub trait StoMap: Sync + 'static {
    /// The key's value.
    fn get<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<Option<i64>>;

    /// Sets the key's value, inserting the key if need be.
    fn put<'tx>(&'tx self, tx: &Txn<'tx>, key: u64, value: i64) -> TxResult<()>;

    /// Removes the key and returns its value.
    fn remove<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<Option<i64>>;

    /// Adds 1 to the key's value, and returns whether the key was there.
    #[inline]
    fn increment<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<bool> {
        match self.get(tx, key)? {
            Some(value) => self.put(tx, key, value + 1).map(|()| true),
            None => Ok(false),
        }
    }

    /// Inserts the key if it is absent, and returns whether it was.
    #[inline]
    fn insert_new<'tx>(&'tx self, tx: &Txn<'tx>, key: u64, value: i64) -> TxResult<bool> {
        match self.get(tx, key)? {
            Some(_) => Ok(false),
            None => self.put(tx, key, value).map(|()| true),
        }
    }

    /// Visits the keys that are present in a range, in ascending order.
    fn scan<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        keys: Range<u64>,
        visit: impl FnMut(u64),
    ) -> TxResult<()> {
        scan_by_lookups(keys, |key| self.get(tx, key), visit)
    }
}

macro_rules! sto_map {
    ($map:ident $(, $range:ident)?) => {
        impl StoMap for $map<u64, i64> {
            #[inline]
            fn get<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<Option<i64>> {
                $map::get(self, tx, &key)
            }

            #[inline]
            fn put<'tx>(&'tx self, tx: &Txn<'tx>, key: u64, value: i64) -> TxResult<()> {
                $map::put(self, tx, key, value)
            }

            #[inline]
            fn remove<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<Option<i64>> {
                $map::remove(self, tx, &key)
            }

            #[inline]
            fn increment<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<bool> {
                self.update(tx, &key, |value| value + 1)
            }

            #[inline]
            fn insert_new<'tx>(&'tx self, tx: &Txn<'tx>, key: u64, value: i64) -> TxResult<bool> {
                self.try_insert(tx, key, value)
            }

            $(fn scan<'tx>(
                &'tx self,
                tx: &Txn<'tx>,
                keys: Range<u64>,
                mut visit: impl FnMut(u64),
            ) -> TxResult<()> {
                self.$range(tx, keys).try_for_each(|entry| entry.map(|(key, _)| visit(key)))
            })?
        }
    };
}

sto_map!(THashTable);
sto_map!(TRBTree, range);
sto_map!(TMasstree, range);

impl<M: StoMap> Map for InTx<'_, '_, M> {
    #[inline]
    fn get(&mut self, key: u64) -> Step<Option<i64>, Self> {
        self.store.get(self.tx, key)
    }

    #[inline]
    fn increment(&mut self, key: u64) -> Step<bool, Self> {
        self.store.increment(self.tx, key)
    }

    #[inline]
    fn insert(&mut self, key: u64) -> Step<bool, Self> {
        self.store.insert_new(self.tx, key, 1)
    }

    #[inline]
    fn remove(&mut self, key: u64) -> Step<Option<i64>, Self> {
        self.store.remove(self.tx, key)
    }

    fn scan(&mut self, keys: Range<u64>, visit: impl FnMut(u64)) -> Step<(), Self> {
        self.store.scan(self.tx, keys, visit)
    }
}

macro_rules! plain_map {
    ($map:ident, $module:ident $(, $range:ident)?) => {
        impl Map for Direct<$map<u64, i64>> {
            #[inline]
            fn get(&mut self, key: u64) -> Step<Option<i64>, Self> {
                Ok(self.0.get(&key).copied())
            }

            #[inline]
            fn increment(&mut self, key: u64) -> Step<bool, Self> {
                Ok(self.0.get_mut(&key).map(|value| *value += 1).is_some())
            }

            #[inline]
            fn insert(&mut self, key: u64) -> Step<bool, Self> {
                let $module::Entry::Vacant(entry) = self.0.entry(key) else {
                    return Ok(false);
                };
                entry.insert(1);
                Ok(true)
            }

            #[inline]
            fn remove(&mut self, key: u64) -> Step<Option<i64>, Self> {
                Ok(self.0.remove(&key))
            }

            $(fn scan(&mut self, keys: Range<u64>, mut visit: impl FnMut(u64)) -> Step<(), Self> {
                self.0.$range(keys).for_each(|(&key, _)| visit(key));
                Ok(())
            })?
        }
    };
}

plain_map!(HashMap, hash_map);
plain_map!(BTreeMap, btree_map, range);

/// Shared, because a read clones the variable's value.
type Bucket = Arc<[(u64, i64)]>;

/// A hash table for a library that has only variables: one for each bucket, sized in advance.
pub(super) struct Buckets<F: Foreign> {
    buckets: Vec<F::Var<Bucket>>,
    hasher: DefaultHashBuilder,
}

impl<F: Foreign> Buckets<F> {
    pub(super) fn new(keys: usize) -> Self {
        let buckets = (0..keys.next_power_of_two()).map(|_| F::var(Bucket::default()));
        Self { buckets: buckets.collect(), hasher: DefaultHashBuilder::default() }
    }

    #[inline]
    fn of(&self, key: u64) -> &F::Var<Bucket> {
        &self.buckets[self.hasher.hash_one(key) as usize & (self.buckets.len() - 1)]
    }
}

impl<F: Foreign> InForeign<'_, F, Buckets<F>> {
    /// Replaces the key's value, or its absence, with what `change` makes of it. Returns the old.
    #[inline]
    fn alter(
        &mut self,
        key: u64,
        change: impl FnOnce(Option<i64>) -> Option<i64>,
    ) -> Step<Option<i64>, Self> {
        let var = self.store.of(key);
        let bucket: Bucket = F::read(self.tx, var)?;
        let old = bucket.iter().find(|entry| entry.0 == key).map(|entry| entry.1);
        let new = change(old);
        if new != old {
            let others = bucket.iter().copied().filter(|entry| entry.0 != key);
            let bucket: Bucket = others.chain(new.map(|value| (key, value))).collect();
            F::write(self.tx, var, bucket)?;
        }
        Ok(old)
    }
}

impl<F: Foreign> Map for InForeign<'_, F, Buckets<F>> {
    #[inline]
    fn get(&mut self, key: u64) -> Step<Option<i64>, Self> {
        self.alter(key, |value| value)
    }

    fn increment(&mut self, key: u64) -> Step<bool, Self> {
        Ok(self.alter(key, |value| Some(value? + 1))?.is_some())
    }

    fn insert(&mut self, key: u64) -> Step<bool, Self> {
        Ok(self.alter(key, |value| value.or(Some(1)))?.is_none())
    }

    fn remove(&mut self, key: u64) -> Step<Option<i64>, Self> {
        self.alter(key, |_| None)
    }
}
