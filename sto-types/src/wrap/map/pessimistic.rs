//! The hash table whose records are their own locks.

use std::borrow::Borrow;
use std::cell::Cell;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use sto_core::{TxResult, Txn};

use super::methods::wrapped_map;
use super::size::Size;
use super::{Bucket, change_whole, position};
use crate::DefaultHashBuilder;
use crate::wrap::Pessimistic;
use crate::wrap::claims::{Claim, READ, WRITE};
use crate::wrap::locks::Policy;
use crate::wrap::table::{MANY_SHARDS, Payload, Table};

/// A hash table with two-phase locking, in which each entry holds its own lock.
///
/// It behaves as a [`BoostedMap`](super::BoostedMap) does, but one lookup finds both the lock and the
/// value, and undoing a change runs none of the key's code.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::PessimisticHashTable;
///
/// let seats = PessimisticHashTable::from([("BA117", 2)]);
/// atomically(|tx| seats.modify(tx, "BA117", |free| *free -= 1));
/// assert_eq!(seats.load("BA117"), Some(1));
/// ```
///
/// # Conflicts
///
/// Those of [`BoostedMap`](super::BoostedMap).
///
/// # Costs
///
/// An operation on a key, and `len`, take constant time on average. `to_vec` and `clear` are linear in
/// the number of keys.
pub struct PessimisticHashTable<K, V> {
    table: Table<Bucket<K, V>>,
    hasher: DefaultHashBuilder,
    whole: Pessimistic,
    size: Size,
}

impl<K: Send + 'static, V: Send + 'static> Payload for Bucket<K, V> {
    #[inline]
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }
}

/// Puts `entry` in place of the one at `at`, where `None` is no entry. Returns the call that undoes it.
#[inline]
fn exchange<K, V>(
    bucket: &mut Bucket<K, V>,
    (at, present): (usize, bool),
    entry: Option<(K, V)>,
) -> ((usize, bool), Option<(K, V)>) {
    let (old, place) = (present.then(|| bucket.remove(at)), (at, entry.is_some()));
    if let Some(entry) = entry {
        bucket.insert(at, entry);
    }
    (place, old)
}

impl<K, V> PessimisticHashTable<K, V> {
    /// An empty table.
    pub fn new() -> Self {
        Self {
            table: Table::new(4 * MANY_SHARDS),
            hasher: DefaultHashBuilder::default(),
            whole: Pessimistic::new(),
            size: Size::new(0),
        }
    }
}

impl<K, V> PessimisticHashTable<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    const BEFORE_WRITING: u8 = WRITE;

    /// Unwraps the keys and values.
    pub fn into_inner(self) -> std::collections::HashMap<K, V> {
        self.into_entries().into_iter().collect()
    }

    /// The number of keys. It conflicts with every change.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.size.get(tx, self, &self.whole)
    }

    #[inline]
    fn look<'tx, Q: Hash + Eq + ?Sized, R>(
        &'tx self,
        tx: &Txn<'tx>,
        key: &Q,
        mode: u8,
        look: impl FnOnce(&K, &V) -> R,
    ) -> TxResult<Option<R>>
    where
        K: Borrow<Q>,
    {
        let claim = Claim { element: self.hasher.hash_one(key), mode };
        let find = |bucket: &mut Bucket<K, V>| {
            position(bucket, key).map(|at| look(&bucket[at].0, &bucket[at].1))
        };
        Ok(self.table.acquire(tx, self, claim, false, Some(find))?.flatten())
    }

    #[inline]
    fn swap<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        key: K,
        value: Option<V>,
        look: impl FnOnce(Option<&V>) -> R,
    ) -> TxResult<R> {
        self.whole.guard(tx, self, &[change_whole(tx)], || ())?;
        let element = self.hasher.hash_one(&key);
        let mut entry = Some(key).zip(Some(value));
        let change = |bucket: &mut Bucket<K, V>| {
            let found = entry.as_ref().and_then(|(key, _)| position(bucket, key));
            let result = look(found.map(|at| &bucket[at].1));
            // A key to remove stays behind, so that it is not dropped under the shard's mutex.
            let new = entry.take_if(|(_, value)| value.is_some());
            let new = new.and_then(|(key, value)| Some(key).zip(value));
            self.size.note(tx, found.is_some(), new.is_some());
            let (place, old) = exchange(bucket, (found.unwrap_or(0), found.is_some()), new);
            let kept = tx.keep(Cell::new(old));
            tx.on_rollback(move || {
                kept.set(self.table.with(element, |bucket| exchange(bucket, place, kept.take()).1));
            });
            result
        };
        let claim = Claim { element, mode: WRITE };
        let result = self.table.acquire(tx, self, claim, true, Some(change))?;
        drop(entry);
        Ok(result.expect("the table calls what it is given"))
    }

    fn entries<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<(K, V)>> {
        let mut entries = Vec::with_capacity(self.len(tx)?);
        self.table.for_each(|_, bucket| entries.extend_from_slice(bucket));
        Ok(entries)
    }

    fn preload(self, entries: impl Iterator<Item = (K, V)>) -> Self {
        let mut len = 0;
        for (key, value) in entries {
            self.table.with(self.hasher.hash_one(&key), |bucket| {
                let found = position(bucket, &key);
                exchange(bucket, (found.unwrap_or(0), found.is_some()), Some((key, value)));
                len += usize::from(found.is_none());
            });
        }
        Self { size: Size::new(len), ..self }
    }

    fn into_entries(self) -> Vec<(K, V)> {
        self.table.into_payloads().flatten().collect()
    }
}

impl<K, V> Default for PessimisticHashTable<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

wrapped_map!(
    PessimisticHashTable[K, V], K, V,
    where [K: Hash + Eq + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static],
    lookup []
);
