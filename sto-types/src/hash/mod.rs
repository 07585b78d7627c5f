//! The hash table and the hash set.

mod bucket;
mod hasher;
mod index;
mod raw;
mod set;

use std::fmt;
use std::hash::{BuildHasher, Hash};

use sto_core::{TxResult, Txn};

pub use hasher::{DefaultHashBuilder, DefaultHasher};
use index::Hashed;
use raw::{RawTable, Record};
pub use set::THashSet;

use crate::map::{Entry, Size, Value, map_methods, ops};
use crate::snapshot::debug_map;

/// An unordered map that transactions share.
///
/// Lookups take no lock, and the table grows while transactions are open without aborting them. Like
/// `std`'s, it does not shrink; the entries of removed keys are freed.
///
/// ```
/// use sto_types::{THashTable, atomically};
///
/// let (waiting, served) = (THashTable::from([(7, "soup")]), THashTable::new());
/// atomically(|tx| match waiting.remove(tx, &7)? {
///     Some(dish) => served.put(tx, 7, dish),
///     None => tx.retry(),
/// });
/// assert_eq!((waiting.load(&7), served.load(&7)), (None, Some("soup")));
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | new value for `k` | insert or remove `k` | new value elsewhere | insert or remove elsewhere |
/// |---|---|---|---|---|
/// | `get(k)`, and all else that returns something about `k` | yes | yes | no | no |
/// | `put(k)`, `upsert_at_commit(k)` | no | only a removal | no | no |
/// | `len` | no | yes | no | yes |
/// | `iter` | yes | yes | yes | yes |
///
/// A missing key also conflicts with an insert of another whose 64-bit hash is the same, and with an
/// aborted insert of the same key that it overlapped.
pub struct THashTable<K, V, S = DefaultHashBuilder> {
    hashed: Hashed<K, V, S>,
    size: Size,
}

impl<K, V> THashTable<K, V> {
    /// An empty table.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty table with room for about `capacity` keys.
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, DefaultHashBuilder::default())
    }
}

impl<K, V, S> THashTable<K, V, S> {
    /// An empty table that hashes with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// An empty table with room for about `capacity` keys, which hashes with `hasher`.
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self {
            hashed: Hashed { raw: RawTable::with_capacity(capacity), hasher },
            size: Size::new(0),
        }
    }

    /// The table's hasher.
    pub fn hasher(&self) -> &S {
        &self.hashed.hasher
    }
}

type Visit<'tx, K, V> = (&'tx Record<K, V>, Value<'tx, V>);

impl<K, V, S> THashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + 'static,
{
    map_methods!(THashTable, Hash + Eq);

    /// Copies of the keys and values, in no particular order.
    ///
    /// The transaction may change the table meanwhile. A key that it inserts may or may not appear.
    ///
    /// ```
    /// use sto_types::{THashTable, TxResult, atomically};
    ///
    /// let prices = THashTable::from([("tea", 3), ("cake", 4)]);
    /// let total: i32 = atomically(|tx| prices.iter(tx).map(|entry| Ok(entry?.1)).sum());
    /// assert_eq!(total, 7);
    /// ```
    pub fn iter<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<(K, V)>> + fmt::Debug + use<'a, 'tx, K, V, S>
    where
        K: Clone,
        V: Clone,
    {
        self.walk(tx)
            .map(|visit| visit.map(|(record, value)| (record.key.clone(), V::clone(&value))))
    }

    /// Like [`iter`](Self::iter), with references as [`get_ref`](Self::get_ref) gives.
    pub fn iter_ref<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<(&'tx K, &'tx V)>> + fmt::Debug + use<'a, 'tx, K, V, S> {
        self.walk(tx).map(|visit| visit.map(|(record, value)| (&record.key, value.into_ref(tx))))
    }

    /// Copies of the keys. It conflicts as [`iter`](Self::iter) does.
    pub fn keys<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<K>> + fmt::Debug + use<'a, 'tx, K, V, S>
    where
        K: Clone,
    {
        self.walk(tx).map(|visit| visit.map(|(record, _)| record.key.clone()))
    }

    /// Copies of the values.
    pub fn values<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<V>> + fmt::Debug + use<'a, 'tx, K, V, S>
    where
        V: Clone,
    {
        self.walk(tx).map(|visit| visit.map(|(_, value)| V::clone(&value)))
    }

    /// Removes the keys for which `keep` returns `false`.
    pub fn retain<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        mut keep: impl FnMut(&K, &V) -> bool,
    ) -> TxResult<()> {
        self.walk(tx).try_for_each(|visit| {
            let (record, value) = visit?;
            if keep(&record.key, &value) {
                return Ok(());
            }
            ops::unset(self, tx, (record, self.hashed.hasher.hash_one(&record.key)))
        })
    }

    /// Removes every key.
    pub fn clear<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        self.retain(tx, |_, _| false)
    }

    /// Unwraps the keys and values.
    pub fn into_inner(self) -> std::collections::HashMap<K, V> {
        self.into_iter().collect()
    }

    /// The present records. Reading the size excludes phantoms; reading it again at the end shows
    /// that no record was removed before the walk reached it.
    fn walk<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<Visit<'tx, K, V>>> + fmt::Debug + use<'a, 'tx, K, V, S> {
        let mut records = None;
        let mut step = move || {
            let records = match &mut records {
                Some(records) => records,
                None => {
                    self.size.get_shared(tx, self)?;
                    records.insert(self.hashed.raw.table(tx.guard()).records())
                }
            };
            for record in records.filter(|record| !record.entry.looks_absent(tx)) {
                if let Some(value) = record.entry.get(tx, self)? {
                    return Ok(Some((record, value)));
                }
            }
            self.size.get_shared(tx, self)?;
            if !tx.is_read_only() {
                // A blind write is missed too if another thread has swept its placeholder.
                tx.revalidate()?;
            }
            Ok(None)
        };
        let mut ended = false;
        std::iter::from_fn(move || {
            let visit = if ended { None } else { step().transpose() };
            ended = !matches!(visit, Some(Ok(_)));
            visit
        })
    }
}

impl<K, V, S: Default> Default for THashTable<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

/// Loads the table without transactions. Of equal keys, the last one's value stays.
impl<K, V, S> FromIterator<(K, V)> for THashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Default + 'static,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let pairs = pairs.into_iter();
        let (mut raw, hasher) = (RawTable::with_capacity(pairs.size_hint().0), S::default());
        let mut len = 0;
        for (key, value) in pairs {
            len += usize::from(raw.load(key, value, |key| hasher.hash_one(key)));
        }
        Self { hashed: Hashed { raw, hasher }, size: Size::new(len) }
    }
}

impl<K, V, const N: usize> From<[(K, V); N]> for THashTable<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    fn from(pairs: [(K, V); N]) -> Self {
        pairs.into_iter().collect()
    }
}

impl<K, V: Send + Sync + 'static, S> IntoIterator for THashTable<K, V, S> {
    type Item = (K, V);
    type IntoIter = std::vec::IntoIter<(K, V)>;

    fn into_iter(self) -> Self::IntoIter {
        let pair = |Record { entry, key }| Some((key, Entry::into_value(entry)?));
        self.hashed.raw.into_records().filter_map(pair).collect::<Vec<_>>().into_iter()
    }
}

impl<K, V, S> fmt::Debug for THashTable<K, V, S>
where
    K: fmt::Debug + Hash + Eq + Send + Sync + 'static,
    V: fmt::Debug + Send + Sync + 'static,
    S: BuildHasher + 'static,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_map(f, "THashTable", self, |table, tx| {
            table.iter_ref(tx).map(|pair| pair.map(|(key, value)| [key as _, value as _])).collect()
        })
    }
}
