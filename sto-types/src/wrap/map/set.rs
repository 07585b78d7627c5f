//! The boosted set.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;

use sto_core::{TxResult, Txn};

use super::{BoostedMap, ConcurrentMap, Find};
use crate::debug::debug_set;
use crate::wrap::Pessimistic;

/// A set of the keys of a boosted [`ConcurrentMap`] whose values are `()`.
///
/// ```
/// # #[cfg(feature = "crossbeam-skiplist")] {
/// use sto_types::atomically;
/// use sto_types::wrap::BoostedSkipSet;
///
/// let (waiting, served) = (BoostedSkipSet::from([1, 2]), BoostedSkipSet::new());
/// assert!(atomically(|tx| Ok(waiting.remove(tx, &1)? && served.insert(tx, 1)?)));
/// assert!(served.load(&1));
/// # }
/// ```
///
/// # Conflicts
///
/// Those of [`BoostedMap`], with `contains` for `get`.
///
/// # Costs
///
/// Those of [`BoostedMap`].
pub struct BoostedSet<M: ConcurrentMap>(BoostedMap<M>);

impl<T, M> BoostedSet<M>
where
    T: Hash + Eq + Clone + Send + Sync + 'static,
    M: Find<T, Key = T, Value = ()>,
{
    /// An empty set with a lock for each value.
    pub fn new() -> Self
    where
        M: Default,
    {
        Self(BoostedMap::new())
    }

    /// Wraps `map`, with these locks.
    pub fn with_locks(map: M, locks: Pessimistic) -> Self {
        Self(BoostedMap::with_locks(map, locks))
    }

    /// Whether the set has `value`.
    #[inline]
    pub fn contains<'tx, Q: Hash + Eq + ?Sized>(
        &'tx self,
        tx: &Txn<'tx>,
        value: &Q,
    ) -> TxResult<bool>
    where
        T: Borrow<Q>,
        M: Find<Q>,
    {
        self.0.contains_key(tx, value)
    }

    /// Adds `value`, and returns whether it was new.
    #[inline]
    pub fn insert<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<bool> {
        self.0.try_insert(tx, value, ())
    }

    /// Adds `value`. It conflicts as a change does, even if the value was there.
    #[inline]
    pub fn put<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        self.0.put(tx, value, ())
    }

    /// Removes `value`, and returns whether it was there.
    #[inline]
    pub fn remove<'tx, Q: Hash + Eq + ?Sized>(&'tx self, tx: &Txn<'tx>, value: &Q) -> TxResult<bool>
    where
        T: Borrow<Q>,
        M: Find<Q>,
    {
        self.0.delete(tx, value)
    }

    /// The number of values. It conflicts with every change.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.0.len(tx)
    }

    /// Whether there is no value. It conflicts as [`len`](Self::len) does.
    pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        self.0.is_empty(tx)
    }

    /// A copy of every value, in the wrapped map's order. It conflicts with every change.
    pub fn to_vec<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<T>> {
        Ok(self.0.to_vec(tx)?.into_iter().map(|(value, ())| value).collect())
    }

    /// Removes every value.
    pub fn clear<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        self.0.clear(tx)
    }

    /// Whether the set has `value`, read in a transaction of its own.
    ///
    /// # Panics
    /// Inside a transaction, where [`contains`](Self::contains) is the method to use.
    #[track_caller]
    pub fn load<Q: Hash + Eq + ?Sized>(&self, value: &Q) -> bool
    where
        T: Borrow<Q>,
        M: Find<Q>,
    {
        self.0.load(value).is_some()
    }

    /// Adds `value` in a transaction of its own.
    ///
    /// # Panics
    /// Inside a transaction, where [`put`](Self::put) is the method to use.
    #[track_caller]
    pub fn store(&self, value: T) {
        self.0.store(value, ());
    }

    /// Removes `value` in a transaction of its own, and returns whether it was there.
    ///
    /// # Panics
    /// Inside a transaction, where [`remove`](Self::remove) is the method to use.
    #[track_caller]
    pub fn discard<Q: Hash + Eq + ?Sized>(&self, value: &Q) -> bool
    where
        T: Borrow<Q>,
        M: Find<Q>,
    {
        self.0.discard(value)
    }

    /// Unwraps the map.
    pub fn into_inner(self) -> M {
        self.0.into_inner()
    }
}

impl<M: ConcurrentMap + Default> Default for BoostedSet<M> {
    fn default() -> Self {
        Self(BoostedMap::new())
    }
}

impl<M: Find<<M as ConcurrentMap>::Key, Value = ()> + Default> FromIterator<M::Key>
    for BoostedSet<M>
{
    fn from_iter<I: IntoIterator<Item = M::Key>>(values: I) -> Self {
        Self(values.into_iter().map(|value| (value, ())).collect())
    }
}

impl<M, const N: usize> From<[M::Key; N]> for BoostedSet<M>
where
    M: Find<<M as ConcurrentMap>::Key, Value = ()> + Default,
{
    fn from(values: [M::Key; N]) -> Self {
        values.into_iter().collect()
    }
}

impl<M: Find<<M as ConcurrentMap>::Key, Value = ()>> IntoIterator for BoostedSet<M> {
    type Item = M::Key;
    type IntoIter = std::vec::IntoIter<M::Key>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter().map(|(value, ())| value).collect::<Vec<_>>().into_iter()
    }
}

impl<M: Find<<M as ConcurrentMap>::Key, Key: fmt::Debug, Value = ()>> fmt::Debug for BoostedSet<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_set(f, "BoostedSet", self, |set, tx| {
            Ok(tx.keep(set.to_vec(tx)?).iter().map(|value| value as &dyn fmt::Debug).collect())
        })
    }
}
