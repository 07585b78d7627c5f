//! The lazy map whose shadow copy is a snapshot of a persistent hash trie.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;

use rpds::HashTrieMapSync;
use sto_core::{TxResult, Txn};

use super::methods::wrapped_map;
use super::{change_whole, read_whole};
use crate::wrap::claims::{Claim, READ, WRITE};
use crate::wrap::{Claims, Locks, Optimistic, Snapshot};

/// A value is shared with the log, so that a replay neither copies nor drops one.
type Trie<K, V> = HashTrieMapSync<K, Arc<V>>;

/// The persistent hash trie of the `rpds` crate, behind a [`Snapshot`]. It needs the feature `rpds`.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::SnapshotMap;
///
/// let ports: SnapshotMap<&str, u16> = [("http", 80)].into();
/// assert_eq!(atomically(|tx| ports.put(tx, "ssh", 22).and(ports.len(tx))), 2);
/// ```
///
/// # Conflicts
///
/// Those of [`LazyMap`](super::LazyMap) with the same locks.
///
/// # Costs
///
/// An operation on a key takes logarithmic time, and `len` constant time. `to_vec` is linear in the
/// number of keys, and `clear` removes them one by one. [`Snapshot`] says when writes are replayed.
pub struct SnapshotMap<K, V, L = Optimistic>(Snapshot<Trie<K, V>, L>);

impl<K: Hash + Eq, V, L: Locks> SnapshotMap<K, V, L> {
    /// An empty map, with the default locks of their kind.
    pub fn new() -> Self {
        Self::with_locks(L::default())
    }

    /// An empty map with these locks.
    pub fn with_locks(locks: L) -> Self {
        Self(Snapshot::with_locks(Trie::new_sync(), locks))
    }
}

impl<K, V, L: Locks> SnapshotMap<K, V, L>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    const BEFORE_WRITING: u8 = if L::READS_ARE_VISIBLE { WRITE } else { READ };

    /// Unwraps the keys and values.
    pub fn into_inner(self) -> std::collections::HashMap<K, V> {
        self.into_entries().into_iter().collect()
    }

    /// The number of keys. It conflicts with every change.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.0.read(tx, |_| Claims(read_whole()[..].into()), Trie::size)
    }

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
        let claims = [Claim::new(key, mode)];
        let find = |trie: &Trie<K, V>| trie.get_key_value(key).map(|(key, value)| look(key, value));
        self.0.read(tx, |_| Claims(claims[..].into()), find)
    }

    fn swap<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        key: K,
        value: Option<V>,
        look: impl FnOnce(Option<&V>) -> R,
    ) -> TxResult<R> {
        let claims = [Claim::new(&key, WRITE), change_whole(tx)];
        let claims = |_: &Trie<K, V>| Claims(claims[..].into());
        let result = self.0.read(tx, claims, |trie| look(trie.get(&key).map(Arc::as_ref)))?;
        let value = value.map(Arc::new);
        let replay = move |trie: &mut Trie<K, V>| match &value {
            Some(value) => trie.insert_mut(key.clone(), value.clone()),
            None => _ = trie.remove_mut(&key),
        };
        self.0.write_claimed(tx, replay).map(|()| result)
    }

    fn entries<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<(K, V)>> {
        self.0.read(tx, |_| Claims(read_whole()[..].into()), Self::copy)
    }

    fn copy(trie: &Trie<K, V>) -> Vec<(K, V)> {
        trie.iter().map(|(key, value)| (key.clone(), V::clone(value))).collect()
    }

    fn preload(self, entries: impl Iterator<Item = (K, V)>) -> Self {
        let mut trie = self.0.into_inner();
        entries.for_each(|(key, value)| trie.insert_mut(key, Arc::new(value)));
        Self(Snapshot::new(trie))
    }

    fn into_entries(self) -> Vec<(K, V)> {
        Self::copy(&self.0.into_inner())
    }
}

impl<K: Hash + Eq, V, L: Locks> Default for SnapshotMap<K, V, L> {
    fn default() -> Self {
        Self::new()
    }
}

wrapped_map!(
    SnapshotMap[K, V, L], K, V,
    where [K: Hash + Eq + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, L: Locks],
    lookup []
);
