//! The eager map.

use std::borrow::Borrow;
use std::cell::RefCell;
use std::fmt;
use std::hash::Hash;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use sto_core::{TxResult, Txn};

use super::base::Undoable;
use super::methods::wrapped_map;
use super::size::Size;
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
///
/// # Costs
///
/// An operation on a key takes a constant number of steps and of calls to the wrapped map. `len` takes
/// constant time. `to_vec` and `clear` are linear in the number of keys.
pub struct BoostedMap<M: ConcurrentMap> {
    map: Eager<Undoable<M>>,
    size: Size,
}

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
        Self { size: Size::new(map.count()), map: Eager::with_locks(Undoable::new(map), locks) }
    }

    /// Unwraps the map.
    pub fn into_inner(self) -> M {
        self.map.into_inner().into_inner()
    }
}

impl<M: Find<<M as ConcurrentMap>::Key>> BoostedMap<M> {
    const BEFORE_WRITING: u8 = WRITE;

    /// The number of keys. It conflicts with every change.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.size.get(tx, &self.map, self.map.locks())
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
        Ok(self.map.claim(tx, &[Claim::new(key, mode)])?.get().find(key, look))
    }

    #[inline]
    fn swap<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        key: M::Key,
        value: Option<M::Value>,
        look: impl FnOnce(Option<&M::Value>) -> R,
    ) -> TxResult<R> {
        let undoable = self.map.claim(tx, &[Claim::new(&key, WRITE), change_whole(tx)])?;
        let map = undoable.get();
        // The undo uses the stored key, which may differ from this one in what `Eq` ignores.
        let found = map.find(&key, |stored, old| (stored.clone(), Some(old.clone())));
        let before = found.unwrap_or_else(|| (key.clone(), None));
        let (was_present, is_present) = (before.1.is_some(), value.is_some());
        let result = look(before.1.as_ref());
        // What the change or its undo displaces is kept until the locks are released.
        let kept = tx.keep(RefCell::new((Some(before), None, None)));
        let undo = |map: &Undoable<M>| {
            let (setting, _, undone) = &mut *kept.borrow_mut();
            *undone = map.restore(setting);
        };
        match catch_unwind(AssertUnwindSafe(|| map.set(key, value))) {
            Ok(displaced) => kept.borrow_mut().1 = displaced,
            // The change may be half made, and the closure may catch the panic and commit.
            Err(panic) => {
                undo(undoable);
                resume_unwind(panic);
            }
        }
        self.map.on_rollback(tx, undo);
        self.size.note(tx, was_present, is_present);
        Ok(result)
    }

    fn entries<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<(M::Key, M::Value)>> {
        Ok(copy_entries(self.map.claim(tx, &read_whole())?.get()))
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
