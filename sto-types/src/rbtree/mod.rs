//! The red-black tree and the ordered set.
//!
//! [`tree`] is the concurrent structure, and explains its protocol. [`index`] and [`scan`] say what
//! transactions depend on.

#[cfg(feature = "testkit")]
mod audit;
mod balance;
mod bulk;
mod index;
mod node;
mod pool;
mod scan;
mod set;
mod tree;

use std::collections::BTreeMap;
use std::fmt;

use sto_core::{TxResult, Txn, const_unless_loom};

use node::Node;
use pool::Pool;
pub use set::TOrderedSet;
use tree::Tree;

use crate::debug::debug_map;
use crate::map::ordered::ordered_methods;
use crate::map::{Size, map_methods};

/// An ordered map that transactions share, for any key that is `Ord`.
///
/// Lookups take no lock, and rebalancing aborts nobody.
///
/// ```
/// use sto_types::{TRBTree, atomically};
///
/// let agenda = TRBTree::from([(9, "stand-up"), (14, "review")]);
/// let booked = atomically(|tx| {
///     let free = agenda.range(tx, 10..13).next().transpose()?.is_none();
///     if free {
///         agenda.put(tx, 11, "interview")?;
///     }
///     Ok(free)
/// });
/// assert!(booked);
/// assert_eq!(atomically(|tx| agenda.pop_first(tx)), Some((9, "stand-up")));
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's.
/// For a scan, `k` is any key in the part that it covered.
///
/// | | new value for `k` | insert or remove `k` | new value elsewhere | insert or remove elsewhere |
/// |---|---|---|---|---|
/// | `insert(k)`; `get(k)`, `entry(k)` or `remove(k)` that finds it | yes | yes | no | no |
/// | a lookup or an `entry` that misses `k` | | yes | no | only next to `k` |
/// | `put(k)`, `upsert_at_commit(k)` | no | only a removal | no | no |
/// | `range`, `iter`, `first_key_value`, `pop_first`, `drain` and the like | yes | yes | no | only next to the part |
/// | `len` | no | yes | no | yes |
/// | `len_at_most`, `len_at_least` | no | if the answer changes | no | if the answer changes |
///
/// "Next to" means as far as the nearest key on either side, that key included. A scan that starts or
/// stops exactly at a key depends on nothing beyond it. A miss or a scan conflicts with an insert
/// from when that is made, even if it does not commit.
///
/// A transaction that sleeps after a miss or a scan is woken by inserts next to what it looked at.
/// It wakes for the next insert anywhere if it met a key whose insert or removal was not finished.
///
/// # Costs
///
/// These hold whatever the transaction has already done to the tree, whose size is *n*.
///
/// | operation | time |
/// |---|---|
/// | any on one key, `first_key_value`, `pop_first` and the like | O(log *n*) |
/// | a scan that yields *m* keys | O(log *n* + *m*) |
/// | `retain`, `clear`, `drain`, `into_iter` | O(*n*) |
/// | `collect` | O(*n* log *n*), or O(*n*) if the keys are in order |
/// | `len` and its comparisons | O(1), once the first call has counted the transaction's own writes |
///
/// An entry from `u64` to `u64` takes about 65 bytes, and an empty tree allocates nothing. A tree of
/// more than 64 keys allocates its entries in blocks. It reuses the room of removed keys for new
/// ones, and frees a block when the last key in it is removed.
///
/// # Differences from `BTreeMap`
///
/// Equal keys should be interchangeable. A key may be stored as an equal one that was just removed,
/// or that another transaction was inserting.
pub struct TRBTree<K, V> {
    tree: Tree<K, V>,
    size: Size,
}

impl<K, V> TRBTree<K, V> {
    const_unless_loom! {
        /// An empty tree. It allocates nothing, and may be a `static`.
        pub fn new() -> Self {
            Self { tree: Tree::new(Pool::new()), size: Size::small(0) }
        }
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> TRBTree<K, V> {
    map_methods!(TRBTree, Ord);
    ordered_methods!(TRBTree, Ord);

    /// Unwraps the keys and values.
    pub fn into_inner(self) -> BTreeMap<K, V> {
        self.into_iter().collect()
    }

    /// Panics unless the tree is ordered, balanced, threaded and swept. No transaction may be open.
    #[cfg(feature = "testkit")]
    #[doc(hidden)]
    pub fn check_invariants(&self) {
        let (mut linked, mut present) = (0, 0);
        let mut count = |entry: &crate::map::Entry<V>| {
            (linked, present) = (linked + 1, present + usize::from(!entry.is_absent()));
        };
        sto_core::pinned(|guard| self.tree.audit(guard, &mut count));
        self.size.audit(linked, present);
    }
}

impl<K, V> Default for TRBTree<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

/// Sorts the pairs and builds the tree in one pass. Of equal keys, the last one's value stays.
impl<K: Ord, V: Send + Sync + 'static> FromIterator<(K, V)> for TRBTree<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut pairs = Vec::from_iter(pairs);
        pairs.sort_by(|a, b| a.0.cmp(&b.0));
        pairs.dedup_by(|later, earlier| {
            let equal = later.0.cmp(&earlier.0).is_eq();
            if equal {
                std::mem::swap(later, earlier);
            }
            equal
        });
        Self { size: Size::small(pairs.len()), tree: Tree::from_sorted(pairs) }
    }
}

impl<K: Ord, V: Send + Sync + 'static, const N: usize> From<[(K, V); N]> for TRBTree<K, V> {
    fn from(pairs: [(K, V); N]) -> Self {
        pairs.into_iter().collect()
    }
}

impl<K, V: Send + Sync + 'static> IntoIterator for TRBTree<K, V> {
    type Item = (K, V);
    type IntoIter = std::vec::IntoIter<(K, V)>;

    fn into_iter(mut self) -> Self::IntoIter {
        let pair = |Node { key, entry, .. }: Node<K, V>| Some((key, entry.into_value()?));
        self.tree.dismantle().filter_map(pair).collect::<Vec<_>>().into_iter()
    }
}

impl<K, V> fmt::Debug for TRBTree<K, V>
where
    K: fmt::Debug + Ord + Send + Sync + 'static,
    V: fmt::Debug + Send + Sync + 'static,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_map(f, "TRBTree", self, |tree, tx| {
            tree.iter_ref(tx).map(|pair| pair.map(|(key, value)| [key as _, value as _])).collect()
        })
    }
}
