//! How transactions find keys in the hash table, and depend on their absence.
//!
//! That a key is missing is a predicate on its hash: no record with that hash is present, apart from
//! some that are known to have other keys. So inserts of other keys, placeholders and growth abort
//! nobody, and the transaction's own changes need no special care.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::ptr::{self, NonNull};

use smallvec::SmallVec;
use sto_core::{Check, Commit, Guard, TItem, TObject, TxResult, Txn};

use super::THashTable;
use super::raw::{RawTable, Record, Table};
use crate::map::{Entry, Index, Link, Lookup, Size};

/// The table and its hash function, which together can test a predicate on a hash.
pub(super) struct Hashed<K, V, S> {
    pub(super) raw: RawTable<K, V>,
    pub(super) hasher: S,
}

impl<K: Hash, V, S: BuildHasher> Hashed<K, V, S> {
    #[inline]
    fn has_hash(&self, record: &Record<K, V>, hash: u64) -> bool {
        self.hasher.hash_one(&record.key) == hash
    }
}

fn address<K, V>(record: &Record<K, V>) -> usize {
    ptr::from_ref(record).addr()
}

impl<K: Hash + 'static, V: 'static, S: BuildHasher + 'static> TObject for Hashed<K, V, S> {
    type Key = u64;
    type Write = std::convert::Infallible;
    /// The sorted addresses of the records with other keys. The attempt keeps the slice.
    type Predicate = NonNull<[usize]>;

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        // SAFETY: the attempt keeps the slice until after its callbacks.
        let others = item.predicate().map_or(&[][..], |others| unsafe { others.as_ref() });
        let hash = *item.key();
        loop {
            let table = self.raw.table(check.guard());
            // The search comes after the stamp, and the runtime validates the stamp after both.
            let Some(((), stamp)) = check.read(table.stripe(hash).version(), || ()) else {
                return false;
            };
            if Table::<K, V>::is_replaced(stamp) {
                continue;
            }
            let appeared = table.search(hash, |record| {
                self.has_hash(record, hash)
                    && others.binary_search(&address(record)).is_err()
                    && (check.read(record.entry.version(), || ()))
                        .is_none_or(|((), stamp)| Entry::<V>::is_present(stamp))
            });
            return appeared.is_none();
        }
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}

impl<K, V, S> THashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + 'static,
{
    /// Searches, and if the key is missing, has the transaction depend on that.
    #[inline(never)]
    fn find_or_depend<'tx, Q: ?Sized + Eq>(
        &'tx self,
        tx: &Txn<'tx>,
        key: &Q,
        hash: u64,
    ) -> TxResult<Option<&'tx Record<K, V>>>
    where
        K: Borrow<Q>,
    {
        let table = self.hashed.raw.table(tx.guard());
        let mut others = SmallVec::<[usize; 2]>::new();
        let found = table.search(hash, |record| {
            let same = record.key.borrow() == key;
            if !same && self.hashed.has_hash(record, hash) {
                others.push(address(record));
            }
            same
        });
        if found.is_none() {
            tx.item(&self.hashed, hash).part_of(self).edit_predicate(|known| {
                // An earlier list is kept, since a record that is not in it may have the earlier key.
                known.get_or_insert_with(|| {
                    others.sort_unstable();
                    if others.is_empty() { &[] } else { &tx.keep(others)[..] }.into()
                });
            });
            tx.watch(&self.size, hash);
            tx.cover(table.stripe(hash).horizon())?;
        }
        Ok(found)
    }

    #[inline(never)]
    fn link<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        key: K,
        hash: u64,
    ) -> TxResult<(&'tx Record<K, V>, Link)> {
        tx.give_way()?;
        let Hashed { raw, hasher } = &self.hashed;
        let vacancy = raw.reserve(hash, |key| hasher.hash_one(key), tx.guard());
        let table = vacancy.table();
        Ok(match table.search(hash, |record| record.key == key) {
            Some(record) => (record, Link::Found),
            None => (vacancy.fill(key, table.stripe(hash).placeholder()), Link::Made),
        })
    }
}

impl<K, V, S> Index for THashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + 'static,
{
    type Key = K;
    type Value = V;
    type Place<'a> = (&'a Record<K, V>, u64);

    #[inline(always)]
    fn size(&self) -> &Size {
        &self.size
    }

    #[inline(always)]
    fn entry<'a>((record, _): Self::Place<'a>) -> &'a Entry<V> {
        &record.entry
    }

    #[inline(always)]
    fn topic((_, hash): Self::Place<'_>) -> u64 {
        hash
    }

    #[inline(always)]
    fn find_or_link<'tx>(&'tx self, tx: &Txn<'tx>, key: K) -> TxResult<(Self::Place<'tx>, Link)> {
        let hash = self.hashed.hasher.hash_one(&key);
        let (record, link) =
            match self.hashed.raw.table(tx.guard()).search(hash, |record| record.key == key) {
                Some(record) => (record, Link::Found),
                None => self.link(tx, key, hash)?,
            };
        Ok(((record, hash), link))
    }

    fn unlink<'a>(&'a self, (record, hash): Self::Place<'a>, guard: &'a Guard) {
        self.hashed.raw.unlink(hash, record, guard);
    }
}

impl<K, V, S, Q> Lookup<Q> for THashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static + Borrow<Q>,
    V: Send + Sync + 'static,
    S: BuildHasher + 'static,
    Q: ?Sized + Hash + Eq,
{
    #[inline(always)]
    fn find<'tx>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<Self::Place<'tx>>> {
        let hash = self.hashed.hasher.hash_one(key);
        match self.hashed.raw.table(tx.guard()).likeliest(hash) {
            Some(record) if record.key.borrow() == key => Ok(Some((record, hash))),
            _ => Ok(self.find_or_depend(tx, key, hash)?.map(|record| (record, hash))),
        }
    }

    #[inline]
    fn find_untracked<'a>(&'a self, key: &Q, guard: &'a Guard) -> Option<Self::Place<'a>> {
        let hash = self.hashed.hasher.hash_one(key);
        let record = self.hashed.raw.table(guard).search(hash, |record| record.key.borrow() == key);
        record.map(|record| (record, hash))
    }
}
