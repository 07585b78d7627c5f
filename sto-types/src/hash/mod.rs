//! The hash table and the hash set.
//!
//! A hash leads through the [`directory`] to a [`segment`], and there to a [`bucket`] of pointers to
//! records. The [`table`] grows and shrinks by replacing one segment at a time, a [`scan`] walks it
//! meanwhile, and [`raw`] gives the records their types. Those parts know nothing of transactions.
//! [`index`] and [`walk`] join them to the operations that all maps share, and [`absence`] tracks
//! missing keys with the help of [`removals`].

mod absence;
mod bucket;
mod directory;
mod hasher;
mod index;
mod pool;
mod raw;
mod removals;
mod scan;
mod segment;
mod set;
mod table;
mod walk;

use std::fmt;
use std::hash::{BuildHasher, Hash};

use sto_core::{TxResult, Txn};

use absence::Hashed;
pub use hasher::{DefaultHashBuilder, DefaultHasher};
use raw::{RawTable, Record};
pub use set::THashSet;
use walk::walk;

use crate::debug::debug_map;
use crate::map::{Entry, Size, map_methods, ops};

/// An unordered map that transactions share.
///
/// Lookups take no lock. The table grows and shrinks a few hundred keys at a time, while transactions
/// are open and without aborting them.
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
/// | `len_at_most`, `len_at_least` | no | if the answer changes | no | if the answer changes |
/// | `iter`, `retain`, `drain`, `clear` | yes | yes | yes | yes |
///
/// A missing key also conflicts with an insert of another whose 64-bit hash is the same, and with an
/// aborted insert of the same key that it overlapped. If a table sees many removals while a transaction
/// checks its missing keys, the transaction may run a second time, and then has those removals logged.
/// A transaction that waits for a missing key is woken by inserts of keys with that hash alone.
///
/// # Costs
///
/// These hold for a hash function that spreads the keys well, whatever the transaction has written
/// before. The table has `n` keys, counting those that open transactions have inserted or removed, or
/// room for `n` from [`with_capacity`](Self::with_capacity) if that is more.
///
/// | operation | time |
/// |---|---|
/// | `get`, `get_ref`, `contains_key`, `entry`, `load` | O(1) |
/// | `update`, `modify`, `update_at_commit`, and any other write to a key that is present | O(1) |
/// | adding a key, by any method; `remove`, `delete`, `discard` | O(1) on average; one call in a few hundred rehashes up to 640 keys |
/// | `extend` | that of a `put` for each pair |
/// | `len`, `is_empty`, `len_at_most`, `len_at_least` | O(1), but a transaction's first call also counts its earlier writes |
/// | `iter`, `iter_ref`, `keys`, `values` | O(n) for all items; taking the first and removing it, until none is left, is O(n) in all |
/// | `new`, `with_hasher`, `hasher` | O(1) |
/// | `retain`, `drain`, `clear`, `collect`, `into_iter`, `into_inner`, `with_capacity`, dropping | O(n) |
///
/// Each time the table doubles or halves, one call also copies a pointer for every few hundred keys.
/// While keys are rehashed, only inserts and removals among those same keys wait. A removal rehashes
/// after its transaction has committed, so a `Hash` that panics then does not undo the transaction.
///
/// A key takes one allocation, of its own size plus 16 bytes, and 13 to 35 bytes of buckets. A value
/// that is not a primitive takes another allocation.
pub struct THashTable<K, V, S = DefaultHashBuilder> {
    hashed: Hashed<K, V, S>,
    size: Size,
}

impl<K, V> THashTable<K, V> {
    /// An empty table.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty table with room for about `capacity` keys, which it keeps when keys are removed.
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, DefaultHashBuilder::default())
    }
}

impl<K, V, S> THashTable<K, V, S> {
    /// An empty table that hashes with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// Like [`with_capacity`](THashTable::with_capacity), for a table that hashes with `hasher`.
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self {
            hashed: Hashed { raw: RawTable::new(capacity, capacity), hasher },
            size: Size::new(0),
        }
    }

    /// The table's hasher.
    pub fn hasher(&self) -> &S {
        &self.hashed.hasher
    }
}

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
        walk(self, tx)
            .map(|visit| visit.map(|(record, value)| (record.key.clone(), V::clone(&value))))
    }

    /// Like [`iter`](Self::iter), with references as [`get_ref`](Self::get_ref) gives.
    pub fn iter_ref<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<(&'tx K, &'tx V)>> + fmt::Debug + use<'a, 'tx, K, V, S> {
        walk(self, tx).map(|visit| visit.map(|(record, value)| (&record.key, value.into_ref(tx))))
    }

    /// Copies of the keys. It conflicts as [`iter`](Self::iter) does.
    pub fn keys<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<K>> + fmt::Debug + use<'a, 'tx, K, V, S>
    where
        K: Clone,
    {
        walk(self, tx).map(|visit| visit.map(|(record, _)| record.key.clone()))
    }

    /// Copies of the values.
    pub fn values<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<V>> + fmt::Debug + use<'a, 'tx, K, V, S>
    where
        V: Clone,
    {
        walk(self, tx).map(|visit| visit.map(|(_, value)| V::clone(&value)))
    }

    /// Removes the keys for which `keep` returns `false`.
    pub fn retain<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        mut keep: impl FnMut(&K, &V) -> bool,
    ) -> TxResult<()> {
        walk(self, tx).try_for_each(|visit| {
            let (record, value) = visit?;
            if keep(&record.key, &value) {
                return Ok(());
            }
            ops::unset(self, tx, (record, self.hashed.hash_of(&record.key)))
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
        let (mut raw, hasher) = (RawTable::new(pairs.size_hint().0, 0), S::default());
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
