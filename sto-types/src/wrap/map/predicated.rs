//! Transactional predication.
//!
//! The lock table serves as the index of predicates. A transaction holds a predicate's record in no
//! mode, which only keeps it in place, and the last to let go of an empty one removes it. A new
//! predicate says that its key was always missing, so the table's stamp tells a reader to revalidate,
//! and sleepers wait on the table and not on a box that may be gone.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use sto_core::{TxResult, Txn};

use super::methods::wrapped_map;
use super::size::Size;
use super::{Bucket, change_whole, position, read_whole};
use crate::DefaultHashBuilder;
use crate::cell::{Cell, Slot};
use crate::wrap::Optimistic;
use crate::wrap::claims::{Claim, READ};
use crate::wrap::locks::Policy;
use crate::wrap::table::{MANY_SHARDS, Payload, Table};

/// A map by predication: an index outside the transaction leads from each key to a box inside it.
///
/// The box, or *predicate*, holds the key's value or says that it has none, and the runtime does the
/// rest. A predicate is made when a key is first used, and reclaimed when the key is missing and no
/// transaction is using it.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::PredicatedMap;
///
/// let owners = PredicatedMap::from([(7, "Ada")]);
/// assert_eq!(atomically(|tx| Ok((owners.get(tx, &7)?, owners.get(tx, &8)?))), (Some("Ada"), None));
/// assert_eq!(owners.predicates(), 1);
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | any read | write to the key | write to another key |
/// |---|---|---|---|
/// | `get`, `contains_key`, a write | no | yes | no |
/// | `len`, `to_vec` | no | yes | yes |
///
/// # Costs
///
/// An operation on a key, and `len`, take constant time on average. `to_vec` and `clear` are linear in
/// the number of keys, and validate the transaction's earlier reads once.
pub struct PredicatedMap<K, V> {
    index: Table<Predicate<K, V>>,
    hasher: DefaultHashBuilder,
    whole: Optimistic,
    size: Size,
}

type Shared<K, V> = Cell<Slot<Bucket<K, V>>>;

struct Predicate<K, V>(Arc<Shared<K, V>>);

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for Predicate<K, V> {
    fn default() -> Self {
        Self(Arc::new(Cell::new(Bucket::new())))
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Payload for Predicate<K, V> {
    fn is_vacant(&self) -> bool {
        self.0.load(Bucket::is_empty)
    }
}

impl<K, V> PredicatedMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self {
            index: Table::new(4 * MANY_SHARDS),
            hasher: DefaultHashBuilder::default(),
            whole: Optimistic::with_stripes(8 * super::PARTS),
            size: Size::new(0),
        }
    }

    /// How many predicates there are: one for each key that is present or in use by a transaction.
    pub fn predicates(&self) -> usize {
        self.index.records()
    }
}

impl<K, V> PredicatedMap<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    const BEFORE_WRITING: u8 = READ;

    /// Unwraps the keys and values.
    pub fn into_inner(self) -> std::collections::HashMap<K, V> {
        self.into_entries().into_iter().collect()
    }

    /// The number of keys. It conflicts with every change.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.size.get(tx, self, &self.whole)
    }

    #[inline]
    fn predicate<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        element: u64,
        writes: bool,
    ) -> TxResult<&'tx Shared<K, V>> {
        let keep = |predicate: &mut Predicate<K, V>| tx.keep(predicate.0.clone());
        let kept = self.index.acquire(tx, self, Claim { element, mode: 0 }, writes, Some(keep))?;
        Ok(kept.expect("the table calls what it is given"))
    }

    #[inline]
    fn look<'tx, Q: Hash + Eq + ?Sized, R>(
        &'tx self,
        tx: &Txn<'tx>,
        key: &Q,
        _mode: u8,
        look: impl FnOnce(&K, &V) -> R,
    ) -> TxResult<Option<R>>
    where
        K: Borrow<Q>,
    {
        let bucket = self.predicate(tx, self.hasher.hash_one(key), false)?.get(tx, self)?;
        Ok(position(&bucket, key).map(|at| look(&bucket[at].0, &bucket[at].1)))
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
        let predicate = self.predicate(tx, self.hasher.hash_one(&key), true)?;
        let old = predicate.get(tx, self)?;
        let (found, is_present) = (position(&old, &key), value.is_some());
        let result = look(found.map(|at| &old[at].1));
        predicate.set(tx, self, Self::with_entry(&old, key, value))?;
        self.size.note(tx, found.is_some(), is_present);
        Ok(result)
    }

    #[inline]
    fn with_entry(bucket: &[(K, V)], key: K, value: Option<V>) -> Bucket<K, V> {
        let mut others: Bucket<K, V> = bucket.iter().filter(|old| old.0 != key).cloned().collect();
        others.extend(value.map(|value| (key, value)));
        others
    }

    fn entries<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<(K, V)>> {
        let (mut predicates, mut entries) = (Vec::new(), Vec::new());
        let list = || self.index.for_each(|_, predicate| predicates.push(predicate.0.clone()));
        self.whole.guard(tx, self, &read_whole(), list)?;
        // A predicate may have been emptied and reclaimed before the list reached it.
        tx.revalidate()?;
        for predicate in tx.keep(predicates) {
            entries.extend_from_slice(&predicate.get(tx, self)?);
        }
        Ok(entries)
    }

    fn preload(self, entries: impl Iterator<Item = (K, V)>) -> Self {
        for (key, value) in entries {
            self.index.with(self.hasher.hash_one(&key), |predicate| {
                let bucket = predicate.0.load(|old| Self::with_entry(old, key, Some(value)));
                predicate.0 = Arc::new(Cell::new(bucket));
            });
        }
        let mut len = 0;
        self.index.for_each(|_, predicate| len += predicate.0.load(Bucket::len));
        Self { size: Size::new(len), ..self }
    }

    fn into_entries(self) -> Vec<(K, V)> {
        self.index.into_payloads().flat_map(|predicate| predicate.0.load(Bucket::clone)).collect()
    }
}

impl<K, V> Default for PredicatedMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

wrapped_map!(
    PredicatedMap[K, V], K, V,
    where [K: Hash + Eq + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static],
    lookup []
);
