//! The eager map.

use std::borrow::Borrow;
use std::cell::RefCell;
use std::fmt;
use std::hash::Hash;

use sto_core::{TxResult, Txn};

use super::base::Undoable;
use super::methods::wrapped_map;
use super::{ConcurrentMap, Find, change_whole, copy_entries, read_whole};
use crate::wrap::claims::{Claim, READ, WRITE};
use crate::wrap::{Eager, Pessimistic};

/// A [`ConcurrentMap`], boosted: changes go into it at once, under a lock for each key.
///
/// This is Proust's eager map. [`ConcurrentMap`] has an example, and the features `dashmap` and
/// `crossbeam-skiplist` supply maps to wrap.
///
/// # Conflicts
///
/// Whether the row's operation waits or runs again, while another transaction has done the column's.
/// Writes are `insert`, `put`, `try_insert`, `remove`, `delete`, `update` and `modify`. One that finds
/// nothing to do may conflict as a read or as a write.
///
/// | | `get` of the key | write to the key | write to another key | `len`, `to_vec` |
/// |---|---|---|---|---|
/// | `get`, `contains_key` | no | yes | no | no |
/// | a write | yes | yes | no | yes |
/// | `len`, `to_vec` | no | yes | yes | no |
pub struct BoostedMap<M: ConcurrentMap>(Eager<Undoable<M>>);

impl<M: ConcurrentMap> BoostedMap<M> {
    /// An empty map with a lock for each key.
    pub fn new() -> Self
    where
        M: Default,
    {
        Self::with_locks(M::default(), Pessimistic::new())
    }

    /// Wraps `map`, with these locks.
    pub fn with_locks(map: M, locks: Pessimistic) -> Self {
        Self(Eager::with_locks(Undoable::new(map), locks))
    }

    /// Unwraps the map.
    pub fn into_inner(self) -> M {
        self.0.into_inner().into_inner()
    }
}

impl<M: Find<<M as ConcurrentMap>::Key>> BoostedMap<M> {
    const BEFORE_WRITING: u8 = WRITE;

    /// The number of keys. It conflicts with every change.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        Ok(self.0.claim(tx, &read_whole())?.get().count())
    }

    #[inline]
    fn look<'tx, Q: Hash + ?Sized, R>(
        &'tx self,
        tx: &Txn<'tx>,
        key: &Q,
        mode: u8,
        look: impl FnOnce(&M::Key, &M::Value) -> R,
    ) -> TxResult<Option<R>>
    where
        M: Find<Q>,
    {
        Ok(self.0.claim(tx, &[Claim::new(key, mode)])?.get().find(key, look))
    }

    #[inline]
    fn swap<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        key: M::Key,
        value: Option<M::Value>,
        look: impl FnOnce(Option<&M::Value>) -> R,
    ) -> TxResult<R> {
        let map = self.0.claim(tx, &[Claim::new(&key, WRITE), change_whole(tx)])?.get();
        let old = map.find(&key, |_, old| old.clone());
        let result = look(old.as_ref());
        // The inverse comes first, in case the change panics half way. What either displaces is kept
        // until the locks are released.
        let kept = tx.keep(RefCell::new((Some((key.clone(), old)), None, None)));
        self.0.on_rollback(tx, |map| {
            let (setting, _, undone) = &mut *kept.borrow_mut();
            *undone = map.restore(setting);
        });
        kept.borrow_mut().1 = map.set(key, value);
        Ok(result)
    }

    fn entries<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<(M::Key, M::Value)>> {
        Ok(copy_entries(self.0.claim(tx, &read_whole())?.get()))
    }

    fn preload(self, entries: impl Iterator<Item = (M::Key, M::Value)>) -> Self {
        let map = self.into_inner();
        entries.for_each(|(key, value)| drop(map.set(key, Some(value))));
        Self::with_locks(map, Pessimistic::new())
    }

    fn into_entries(self) -> Vec<(M::Key, M::Value)> {
        copy_entries(&self.into_inner())
    }
}

impl<M: ConcurrentMap + Default> Default for BoostedMap<M> {
    fn default() -> Self {
        Self::new()
    }
}

wrapped_map!(
    BoostedMap[M], M::Key, M::Value,
    where [M: Find<<M as ConcurrentMap>::Key>],
    lookup [M: Find<Q>]
);
