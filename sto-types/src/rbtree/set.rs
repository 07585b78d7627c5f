//! The ordered set, which is a tree without values.

use std::borrow::Borrow;
use std::collections::BTreeSet;
use std::fmt;
use std::ops::RangeBounds;

use sto_core::{TxResult, Txn, const_unless_loom};

use super::TRBTree;
use crate::debug::debug_set;
use crate::map::set_methods;

/// An ordered set that transactions share. It costs and conflicts as a [`TRBTree`]'s keys do.
///
/// ```
/// use sto_types::{TOrderedSet, atomically};
///
/// let free = TOrderedSet::from([8080, 8081, 8443]);
/// assert_eq!(atomically(|tx| free.pop_first(tx)), Some(8080));
/// let left: Vec<_> = atomically(|tx| free.range(tx, ..8100).collect());
/// assert_eq!(left, [8081]);
/// ```
pub struct TOrderedSet<T>(TRBTree<T, ()>);

impl<T> TOrderedSet<T> {
    const_unless_loom! {
        /// An empty set. It allocates nothing, and may be a `static`.
        pub fn new() -> Self {
            Self(TRBTree::new())
        }
    }
}

impl<T: Ord + Send + Sync + 'static> TOrderedSet<T> {
    set_methods!(Ord);

    /// References to the values, in order.
    pub fn iter_ref<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
    ) -> impl DoubleEndedIterator<Item = TxResult<&'tx T>> + fmt::Debug {
        self.0.iter_ref(tx).map(|pair| Ok(pair?.0))
    }

    /// Like [`range`](Self::range), with references.
    #[track_caller]
    pub fn range_ref<'tx, Q, R>(
        &'tx self,
        tx: &Txn<'tx>,
        bounds: R,
    ) -> impl DoubleEndedIterator<Item = TxResult<&'tx T>> + fmt::Debug
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.0.range_ref(tx, bounds).map(|pair| Ok(pair?.0))
    }

    /// Like [`first`](Self::first), with a reference.
    pub fn first_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        self.0.first_key_value_ref(tx).map(key)
    }

    /// Like [`last`](Self::last), with a reference.
    pub fn last_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        self.0.last_key_value_ref(tx).map(key)
    }

    /// Like [`pop_first`](Self::pop_first), with a reference.
    pub fn pop_first_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        self.0.pop_first_ref(tx).map(key)
    }

    /// Like [`pop_last`](Self::pop_last), with a reference.
    pub fn pop_last_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        self.0.pop_last_ref(tx).map(key)
    }

    /// Removes the values for which `keep` returns `false`.
    pub fn retain<'tx>(&'tx self, tx: &Txn<'tx>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        self.0.retain(tx, |value, ()| keep(value))
    }

    /// Unwraps the values.
    pub fn into_inner(self) -> BTreeSet<T> {
        self.into_iter().collect()
    }
}

impl<T: Clone + Ord + Send + Sync + 'static> TOrderedSet<T> {
    /// Copies of the values, in order.
    pub fn iter<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
    ) -> impl DoubleEndedIterator<Item = TxResult<T>> + fmt::Debug {
        self.0.keys(tx)
    }

    /// Copies of the values within `bounds`, in order, as [`TRBTree::range`] gives them.
    ///
    /// # Panics
    /// If the start is greater than the end, or they are equal and both excluded.
    #[track_caller]
    pub fn range<'tx, Q, R>(
        &'tx self,
        tx: &Txn<'tx>,
        bounds: R,
    ) -> impl DoubleEndedIterator<Item = TxResult<T>> + fmt::Debug
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.0.range(tx, bounds).map(|pair| Ok(pair?.0))
    }

    /// A copy of the least value.
    pub fn first<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>> {
        self.0.first_key_value(tx).map(key)
    }

    /// A copy of the greatest value.
    pub fn last<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>> {
        self.0.last_key_value(tx).map(key)
    }

    /// Removes the least value, and returns a copy of it.
    pub fn pop_first<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>> {
        self.0.pop_first(tx).map(key)
    }

    /// Removes the greatest value, and returns a copy of it.
    pub fn pop_last<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>> {
        self.0.pop_last(tx).map(key)
    }
}

fn key<K, V>(pair: Option<(K, V)>) -> Option<K> {
    pair.map(|(key, _)| key)
}

impl<T> Default for TOrderedSet<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Ord> FromIterator<T> for TOrderedSet<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self(values.into_iter().map(|value| (value, ())).collect())
    }
}

impl<T: Ord, const N: usize> From<[T; N]> for TOrderedSet<T> {
    fn from(values: [T; N]) -> Self {
        values.into_iter().collect()
    }
}

impl<T> IntoIterator for TOrderedSet<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter().map(|(value, ())| value).collect::<Vec<_>>().into_iter()
    }
}

impl<T: fmt::Debug + Ord + Send + Sync + 'static> fmt::Debug for TOrderedSet<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_set(f, "TOrderedSet", self, |set, tx| {
            set.iter_ref(tx).map(|value| Ok(value? as _)).collect()
        })
    }
}
