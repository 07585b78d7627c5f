//! The hash set, which is a hash table without values.

use std::collections::HashSet;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use sto_core::{TxResult, Txn};

use super::{DefaultHashBuilder, THashTable};
use crate::debug::debug_set;
use crate::map::set_methods;

/// An unordered set that transactions share. It conflicts as a [`THashTable`]'s keys do.
///
/// Each operation [costs](THashTable#costs) what the same operation on a table's keys does.
///
/// ```
/// use sto_types::{THashSet, atomically};
///
/// let names = THashSet::from(["ada"]);
/// assert_eq!(atomically(|tx| Ok((names.insert(tx, "ada")?, names.insert(tx, "alan")?))), (false, true));
/// ```
pub struct THashSet<T, S = DefaultHashBuilder>(THashTable<T, (), S>);

impl<T> THashSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty set with room for about `capacity` values, which it keeps when values are removed.
    pub fn with_capacity(capacity: usize) -> Self {
        Self(THashTable::with_capacity(capacity))
    }
}

impl<T, S> THashSet<T, S> {
    /// An empty set that hashes with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self(THashTable::with_hasher(hasher))
    }

    /// Like [`with_capacity`](THashSet::with_capacity), for a set that hashes with `hasher`.
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self(THashTable::with_capacity_and_hasher(capacity, hasher))
    }

    /// The set's hasher.
    pub fn hasher(&self) -> &S {
        self.0.hasher()
    }
}

impl<T: Hash + Eq + Send + Sync + 'static, S: BuildHasher + 'static> THashSet<T, S> {
    set_methods!(Hash + Eq);

    /// Copies of the values, in no particular order.
    pub fn iter<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<T>> + fmt::Debug + use<'a, 'tx, T, S>
    where
        T: Clone,
    {
        self.0.keys(tx)
    }

    /// Like [`iter`](Self::iter), with references.
    pub fn iter_ref<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<&'tx T>> + fmt::Debug + use<'a, 'tx, T, S> {
        self.0.iter_ref(tx).map(|pair| Ok(pair?.0))
    }

    /// Removes the values for which `keep` returns `false`.
    pub fn retain<'tx>(&'tx self, tx: &Txn<'tx>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        self.0.retain(tx, |value, ()| keep(value))
    }

    /// Unwraps the values.
    pub fn into_inner(self) -> HashSet<T> {
        self.into_iter().collect()
    }
}

impl<T, S: Default> Default for THashSet<T, S> {
    fn default() -> Self {
        Self(THashTable::default())
    }
}

impl<T: Hash + Eq + Send + Sync + 'static, S: BuildHasher + Default + 'static> FromIterator<T>
    for THashSet<T, S>
{
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self(values.into_iter().map(|value| (value, ())).collect())
    }
}

impl<T: Hash + Eq + Send + Sync + 'static, const N: usize> From<[T; N]> for THashSet<T> {
    fn from(values: [T; N]) -> Self {
        values.into_iter().collect()
    }
}

impl<T, S> IntoIterator for THashSet<T, S> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter().map(|(value, ())| value).collect::<Vec<_>>().into_iter()
    }
}

impl<T: fmt::Debug + Hash + Eq + Send + Sync + 'static, S: BuildHasher + 'static> fmt::Debug
    for THashSet<T, S>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_set(f, "THashSet", self, |set, tx| {
            set.iter_ref(tx).map(|value| Ok(value? as _)).collect()
        })
    }
}
