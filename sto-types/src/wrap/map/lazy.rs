//! The lazy map, whose shadow copy is a memo of the keys written.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr;

use smallvec::SmallVec;
use sto_core::{Commit, TItem, TObject, TxResult, Txn};

use super::base::{Setting, Undoable};
use super::methods::wrapped_map;
use super::{ConcurrentMap, Find, change_whole, copy_entries, read_whole};
use crate::wrap::claims::{Claim, READ, WRITE};
use crate::wrap::{Locks, Optimistic};

/// A [`ConcurrentMap`] whose changes wait in the transaction until it commits.
///
/// The transaction remembers the last value that it gave each key, answers its own lookups from that
/// memo, and replays only those values. An abort therefore does not touch the map. `L` chooses between
/// [`Optimistic`] and [`Pessimistic`](crate::wrap::Pessimistic) locks.
///
/// ```
/// # #[cfg(feature = "dashmap")] {
/// use sto_types::atomically;
/// use sto_types::wrap::LazyHashMap;
///
/// let stock: LazyHashMap<String, u32> = [("tea".to_owned(), 3)].into();
/// atomically(|tx| stock.update(tx, "tea", |left| left - 1));
/// assert_eq!(stock.load("tea"), Some(2));
/// # }
/// ```
///
/// # Conflicts
///
/// With pessimistic locks, those of [`BoostedMap`](super::BoostedMap). With optimistic ones nobody
/// waits, and the row's transaction runs again if another commits the column's operation:
///
/// | | any read | write to the key | write to another key |
/// |---|---|---|---|
/// | `get`, `contains_key`, a write | no | yes | only on the same stripe |
/// | `len`, `to_vec` | no | yes | yes |
pub struct LazyMap<M: ConcurrentMap, L = Optimistic> {
    memo: Memo<M>,
    locks: L,
}

/// Has an item for each element written, made after the claims on it.
struct Memo<M: ConcurrentMap>(Undoable<M>);

struct Change<M: ConcurrentMap> {
    /// The key and its committed value. Only an undo that fails takes it away.
    before: Option<Setting<M>>,
    /// The value to give the key, and after the replay whatever was displaced.
    value: Option<M::Value>,
    /// What an undo displaced.
    undone: Option<M::Value>,
    replayed: bool,
}

impl<M: ConcurrentMap> Change<M> {
    fn new(before: Option<Setting<M>>, value: Option<M::Value>) -> Self {
        Self { before, value, undone: None, replayed: false }
    }

    #[inline]
    fn key(&self) -> &M::Key {
        &self.before.as_ref().expect("a change has its key until it is undone").0
    }
}

impl<M: ConcurrentMap, L: Locks> LazyMap<M, L> {
    /// An empty map, with the default locks of their kind.
    pub fn new() -> Self
    where
        M: Default,
    {
        Self::with_locks(M::default(), L::default())
    }

    /// Wraps `map`, with these locks.
    pub fn with_locks(map: M, locks: L) -> Self {
        Self { memo: Memo(Undoable::new(map)), locks }
    }

    /// Unwraps the map.
    pub fn into_inner(self) -> M {
        self.memo.0.into_inner()
    }
}

impl<M: Find<<M as ConcurrentMap>::Key>, L: Locks> LazyMap<M, L> {
    const BEFORE_WRITING: u8 = if L::READS_ARE_VISIBLE { WRITE } else { READ };

    /// The number of keys. It conflicts with every change, and goes through the transaction's writes.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        let mut len = self.locks.guard(tx, self, &read_whole(), || self.memo.0.get().count())?;
        self.for_each_change(tx, |change| {
            let was_present = matches!(change.before, Some((_, Some(_))));
            // Only an inconsistent view, without opacity, can take it below zero.
            len = (len + usize::from(change.value.is_some())).saturating_sub(was_present.into());
        });
        Ok(len)
    }

    fn for_each_change(&self, tx: &Txn<'_>, mut visit: impl FnMut(&Change<M>)) {
        for item in tx.items::<Memo<M>>().filter(|item| ptr::eq(item.owner(), &self.memo)) {
            item.with(|item| item.write().into_iter().flatten().for_each(&mut visit));
        }
    }

    /// Shows `look` the transaction's own change to the key, if it has made one.
    #[inline]
    fn recall<'tx, Q: Eq + ?Sized, R>(
        &'tx self,
        tx: &Txn<'tx>,
        element: u64,
        key: &Q,
        look: impl FnOnce(&Change<M>) -> R,
    ) -> Option<R>
    where
        M::Key: Borrow<Q>,
    {
        let is_key = |change: &&Change<M>| change.key().borrow() == key;
        tx.find(&self.memo, &element)?.with(|item| item.write()?.iter().find(is_key).map(look))
    }

    #[inline]
    fn look<'tx, Q: Hash + Eq + ?Sized, R>(
        &'tx self,
        tx: &Txn<'tx>,
        key: &Q,
        mode: u8,
        look: impl Fn(&M::Key, &M::Value) -> R,
    ) -> TxResult<Option<R>>
    where
        M: Find<Q>,
        M::Key: Borrow<Q>,
    {
        let claim = Claim::new(key, mode);
        let own = |change: &Change<M>| Some(look(change.key(), change.value.as_ref()?));
        match self.recall(tx, claim.element, key, own) {
            Some(found) => Ok(found),
            None => self.locks.guard(tx, self, &[claim], || self.memo.0.get().find(key, look)),
        }
    }

    #[inline]
    fn swap<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        key: M::Key,
        value: Option<M::Value>,
        look: impl FnOnce(Option<&M::Value>) -> R,
    ) -> TxResult<R> {
        let claim = Claim::new(&key, WRITE);
        let own = |change: &Change<M>| (change.before.clone(), change.value.clone());
        let (result, before) = match self.recall::<M::Key, _>(tx, claim.element, &key, own) {
            Some((before, old)) => {
                drop(key);
                let old = tx.keep(old);
                (look(old.as_ref()), before)
            }
            None => {
                let find = || self.memo.0.get().find(&key, |_, old| old.clone());
                let old = self.locks.guard(tx, self, &[claim, change_whole(tx)], find)?;
                (look(old.as_ref()), Some((key, old)))
            }
        };
        // Log combining: the new change takes the place of any earlier one to its key.
        let change = Change::<M>::new(before, value);
        let item = tx.item(&self.memo, claim.element).part_of(self);
        let mut changes: SmallVec<_> = item.with(|item| {
            let others = item.write().into_iter().flatten().filter(|old| old.key() != change.key());
            others.map(|other| Change::new(other.before.clone(), other.value.clone())).collect()
        });
        changes.push(change);
        item.set_write(changes);
        Ok(result)
    }

    fn entries<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<(M::Key, M::Value)>> {
        let copy = || copy_entries(self.memo.0.get());
        let mut entries = self.locks.guard(tx, self, &read_whole(), copy)?;
        entries.retain(|(key, _)| {
            self.recall::<M::Key, _>(tx, Claim::new(key, READ).element, key, |_| ()).is_none()
        });
        self.for_each_change(tx, |change| {
            entries.extend(change.value.clone().map(|value| (change.key().clone(), value)));
        });
        Ok(entries)
    }

    fn preload(self, entries: impl Iterator<Item = (M::Key, M::Value)>) -> Self {
        entries.for_each(|(key, value)| drop(self.memo.0.get().set(key, Some(value))));
        self
    }

    fn into_entries(self) -> Vec<(M::Key, M::Value)> {
        copy_entries(&self.into_inner())
    }
}

/// The replay runs the map's code and the key's, so it comes before the commit point and can be undone.
impl<M: ConcurrentMap> TObject for Memo<M> {
    type Key = u64;
    type Write = SmallVec<[Change<M>; 1]>;
    type Predicate = ();

    #[inline]
    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        commit.request_prepare();
        true
    }

    #[inline]
    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        for change in item.write_mut().into_iter().flatten() {
            let (map, key) = (self.0.get(), change.key().clone());
            change.replayed = true;
            change.value = map.set(key, change.value.take());
        }
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        item.write_mut().into_iter().flatten().for_each(|change| change.replayed = false);
    }

    #[inline]
    fn unlock(&self, item: &mut TItem<Self>) {
        let mut first_panic = None;
        for change in item.write_mut().into_iter().flatten().filter(|change| change.replayed) {
            let undo = AssertUnwindSafe(|| self.0.restore(&mut change.before));
            match catch_unwind(undo) {
                Ok(undone) => change.undone = undone,
                Err(panic) => first_panic = first_panic.or(Some(panic)),
            }
        }
        if let Some(panic) = first_panic {
            resume_unwind(panic);
        }
    }
}

impl<M: ConcurrentMap + Default, L: Locks> Default for LazyMap<M, L> {
    fn default() -> Self {
        Self::new()
    }
}

wrapped_map!(
    LazyMap[M, L], M::Key, M::Value,
    where [M: Find<<M as ConcurrentMap>::Key>, L: Locks],
    lookup [M: Find<Q>]
);
