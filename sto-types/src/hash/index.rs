//! How transactions find, link and unlink keys in the hash table.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use sto_core::{Guard, TxResult, Txn};

use super::THashTable;
use super::absence::address;
use super::raw::Record;
use crate::map::{Entry, Gap, Index, Link, Lookup, Size};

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
        let view = self.hashed.raw.view(hash, tx.guard());
        let mut collides = false;
        let found = view.search(hash, |record| {
            let same = record.key.borrow() == key;
            collides = collides || (!same && self.hashed.hash_of(&record.key) == hash);
            same
        });
        if found.is_some() {
            return Ok(found);
        } else if tx.is_snapshot() {
            return tx.tick().map(|()| None);
        } else if collides {
            return self.find_among_collisions(tx, key, hash);
        }
        tx.watch(&self.size, hash);
        tx.protect(&self.size, hash);
        self.hashed.depend(tx, self, hash, view.segment(), || &[]).map(|()| None)
    }

    /// Does the same for a key whose hash another key has too.
    #[cold]
    fn find_among_collisions<'tx, Q: ?Sized + Eq>(
        &'tx self,
        tx: &Txn<'tx>,
        key: &Q,
        hash: u64,
    ) -> TxResult<Option<&'tx Record<K, V>>>
    where
        K: Borrow<Q>,
    {
        let view = self.hashed.raw.view(hash, tx.guard());
        let mut others = Vec::new();
        let found = view.search(hash, |record| {
            let same = record.key.borrow() == key;
            if !same && self.hashed.hash_of(&record.key) == hash {
                others.push(address(record));
            }
            same
        });
        if found.is_none() {
            others.sort_unstable();
            tx.watch(&self.size, hash);
            tx.protect(&self.size, hash);
            self.hashed.depend(tx, self, hash, view.segment(), || &tx.keep(others)[..])?;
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
        tx.will_write()?;
        tx.give_way_on(&self.size, hash)?;
        let hashed = &self.hashed;
        hashed.count_link(tx, hash);
        let (hash_of, may_wait) = (|key: &K| hashed.hash_of(key), || tx.check_deadline());
        let vacancy = hashed.raw.reserve(hash, hash_of, may_wait, tx.guard())?;
        let view = vacancy.view();
        if let Some(record) = view.search(hash, |record| record.key == key) {
            return Ok((record, Link::Found));
        }
        let placeholder = hashed.with_gap(tx, hash, view.segment(), Gap::placeholder);
        Ok((vacancy.fill(key, placeholder), Link::Made))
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

    const HAS_GAPS: bool = false;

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
        let hash = self.hashed.hash_of(&key);
        let view = self.hashed.raw.view(hash, tx.guard());
        let (record, link) = match view.search(hash, |record| record.key == key) {
            Some(record) => (record, Link::Found),
            None => self.link(tx, key, hash)?,
        };
        Ok(((record, hash), link))
    }

    fn unlink<'a>(&'a self, (record, hash): Self::Place<'a>, guard: &'a Guard) {
        self.hashed.raw.unlink(hash, record, |key| self.hashed.hash_of(key), guard);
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
        match self.hashed.raw.view(hash, tx.guard()).likeliest(hash) {
            Some(record) if record.key.borrow() == key => Ok(Some((record, hash))),
            _ => Ok(self.find_or_depend(tx, key, hash)?.map(|record| (record, hash))),
        }
    }

    #[inline]
    fn find_untracked<'a>(&'a self, key: &Q, guard: &'a Guard) -> Option<Self::Place<'a>> {
        let hash = self.hashed.hasher.hash_one(key);
        let view = self.hashed.raw.view(hash, guard);
        view.search(hash, |record| record.key.borrow() == key).map(|record| (record, hash))
    }
}
