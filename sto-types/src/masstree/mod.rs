//! An ordered map on a trie of B+ trees.
//!
//! `trie` is the concurrent structure. `index` and `scan` tie it to transactions: each leaf is a gap.

mod collect;
mod index;
mod key;
mod scan;
mod trie;

use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};

use sto_core::{TxResult, Txn};

pub use collect::MasstreeIntoIter;
pub use key::{KeyEncoder, KeyPrefix, MasstreeKey};
use scan::Span;
use trie::{Record, Trie};

use crate::map::ordered::{Scan, ordered_methods};
use crate::map::{Size, map_methods};

/// An ordered map that compares keys as bytes, eight at a time: a trie of B+ trees.
///
/// Its wide nodes keep lookups in a large map to few cache misses. Its keys are [`MasstreeKey`]s,
/// such as integers, strings and tuples, and may have any length.
///
/// ```
/// use sto_types::{TMasstree, atomically};
///
/// let orders = TMasstree::<(u32, u64), String>::new();
/// atomically(|tx| {
///     orders.put(tx, (7, 1001), "tea".into())?;
///     orders.put(tx, (7, 1002), "rice".into())?;
///     orders.put(tx, (8, 1000), "salt".into())
/// });
///
/// // Customer 7's newest order. No other can appear before the transaction commits.
/// let newest = atomically(|tx| orders.prefix(tx, &(7,)).next_back().transpose());
/// assert_eq!(newest, Some(((7, 1002), "rice".into())));
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again if the column's commits first. A
/// *leaf* is a run of up to 29 neighbouring keys.
///
/// | | set or remove the same key | set another key that exists | insert or remove in the same leaf | in a distant leaf |
/// |---|---|---|---|---|
/// | `get`, `entry`, `insert` or `remove` of a key that exists | yes | no | no | no |
/// | `get`, `entry` or `remove` of a missing key | yes | no | yes | no |
/// | `insert` of a new key | yes | no | no | no |
/// | `put` | only a removal | no | no | no |
/// | a scan, `first_key_value`, `pop_first`, `drain` | yes | if it was passed | yes | no |
/// | `len` | only an insert or a removal | no | yes | yes |
/// | `len_at_most`, `len_at_least` | if the answer changes | no | if the answer changes | if the answer changes |
///
/// A leaf changes as soon as a transaction writes a new key there, even if that one then aborts. It
/// also changes when it takes over from a neighbour that has been emptied.
///
/// A transaction that sleeps after a miss or a scan is woken by inserts in the leaves that it looked
/// at, or by the next insert after one of those has split or been emptied. It wakes for any insert if
/// it looked up a key whose insert or removal was not finished.
///
/// # Costs
///
/// These hold whatever the transaction has already done to the map, whose size is *n*. A *search*
/// takes time in proportion to the key's length, plus O(log *n*) for each eight bytes of the key in
/// which other keys part from it. Lookups and scans take no lock.
///
/// | operation | time |
/// |---|---|
/// | any on one key, `first_key_value`, `pop_first` and the like | a search |
/// | a scan that yields *m* keys | a search and O(*m*), and a search for each leaf |
/// | `retain`, `clear`, `drain` | a scan, and a search for each key that is removed |
/// | `collect`; `into_iter` | O(*n* log *n*); O(*n*) |
/// | `len` and its comparisons | O(1), once the first call has counted the transaction's own writes |
///
/// An entry from `u64` to `u64` takes about 60 bytes. A key of more than eight bytes is kept twice,
/// once encoded. Keys that share their first eight bytes or more have leaves of their own, of about
/// 560 bytes each, however long the shared part is. A leaf is freed when its last key goes, and is not
/// merged before that.
pub struct TMasstree<K, V> {
    trie: Trie,
    size: Size,
    records: Records<K, V>,
}

/// Invariant, since a shared map can be written:
///
/// ```compile_fail,E0308
/// type Of<T> = sto_types::TMasstree<T, u8>;
/// fn widen(any: &Of<for<'a> fn(&'a u8)>) -> &Of<fn(&'static u8)> {
///     any
/// }
/// ```
/// ```compile_fail,E0308
/// type Of<T> = sto_types::TMasstree<u8, T>;
/// fn widen(any: &Of<for<'a> fn(&'a u8)>) -> &Of<fn(&'static u8)> {
///     any
/// }
/// ```
type Records<K, V> = PhantomData<(Record<K, V>, *mut K)>;

// SAFETY: the map owns its records. Any thread may read one, and any may drop one that was removed,
// so both traits need both bounds.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for TMasstree<K, V> {}
// SAFETY: as for `Send`.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for TMasstree<K, V> {}

// A transaction that panics changes nothing.
impl<K: RefUnwindSafe, V: RefUnwindSafe> UnwindSafe for TMasstree<K, V> {}

impl<K, V> TMasstree<K, V> {
    /// An empty map. To load many keys, [`collect`](Iterator::collect) is faster than inserting them.
    ///
    /// It allocates the first leaf, so a `static` map needs a [`LazyLock`](std::sync::LazyLock).
    pub fn new() -> Self {
        Self::from_parts(Trie::new(), 0)
    }

    /// The trie's records must be `Record<K, V>`, here and from now on.
    fn from_parts(trie: Trie, len: usize) -> Self {
        Self { trie, size: Size::small(len), records: PhantomData }
    }
}

impl<K, V> TMasstree<K, V>
where
    K: MasstreeKey + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    map_methods!(TMasstree, MasstreeKey);
    ordered_methods!(TMasstree, MasstreeKey);

    /// Copies of the keys that start with `prefix` and of their values, in order.
    ///
    /// It is a [`range`](Self::range). [`KeyPrefix`] says what a key can start with.
    ///
    /// ```
    /// use sto_types::{TMasstree, atomically};
    ///
    /// let sizes = TMasstree::from([("bin/ls", 138), ("etc/hosts", 1), ("etc/motd", 2)]);
    /// let etc: Vec<_> = atomically(|tx| sizes.prefix(tx, "etc/").collect());
    /// assert_eq!(etc, [("etc/hosts", 1), ("etc/motd", 2)]);
    /// ```
    #[inline]
    pub fn prefix<'a, 'tx, P>(
        &'tx self,
        tx: &'a Txn<'tx>,
        prefix: &P,
    ) -> impl DoubleEndedIterator<Item = TxResult<(K, V)>> + std::fmt::Debug + use<'a, 'tx, K, V, P>
    where
        K: KeyPrefix<P> + Clone,
        P: MasstreeKey + ?Sized,
        V: Clone,
    {
        Scan::new(self, tx, Span::starting_with(self, prefix), |hit| hit.pair())
    }

    /// Like [`prefix`](Self::prefix), with references as [`get_ref`](Self::get_ref) gives.
    #[inline]
    pub fn prefix_ref<'a, 'tx, P>(
        &'tx self,
        tx: &'a Txn<'tx>,
        prefix: &P,
    ) -> impl DoubleEndedIterator<Item = TxResult<(&'tx K, &'tx V)>>
    + std::fmt::Debug
    + use<'a, 'tx, K, V, P>
    where
        K: KeyPrefix<P>,
        P: MasstreeKey + ?Sized,
    {
        Scan::new(self, tx, Span::starting_with(self, prefix), |hit| hit.refs(tx))
    }

    /// Panics unless the trie is ordered, even, pruned and swept. No transaction may be open.
    #[cfg(feature = "testkit")]
    #[doc(hidden)]
    pub fn check_invariants(&self) {
        let mut present = 0;
        let count = |place: trie::Place<'_>| {
            // SAFETY: the records are from this map's trie.
            present += usize::from(!unsafe { place.record::<K, V>() }.entry.is_absent());
        };
        let linked = sto_core::pinned(|guard| self.trie.audit(guard, count));
        self.size.audit(linked, present);
    }
}
