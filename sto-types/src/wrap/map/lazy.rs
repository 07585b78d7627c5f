//! The lazy map, whose shadow copy is a memo of the keys written.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;

use sto_core::{TxResult, Txn};

use super::memo::{Change, Memo};
use super::methods::wrapped_map;
use super::size::Size;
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
///
/// A commit also runs again if it finds the wrapped map locked for long: see
/// [`ConcurrentMap::try_set`].
///
/// # Costs
///
/// An operation on a key takes a constant number of steps and of calls to the wrapped map. `len` takes
/// constant time. `to_vec` and `clear` are linear in the number of keys, with those that the
/// transaction has removed.
pub struct LazyMap<M: ConcurrentMap, L = Optimistic> {
    memo: Memo<M>,
    size: Size,
    locks: L,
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
        Self { size: Size::new(map.count()), memo: Memo::new(map), locks }
    }

    /// Sets whether a commit replays only the last change to each key, as it does by default.
    ///
    /// Without this *log combining* it replays every change, and the wrapped map sees each key's
    /// changes in order. The results are the same, so it serves to measure what combining saves.
    ///
    /// ```
    /// # #[cfg(feature = "dashmap")] {
    /// use sto_types::{atomically, wrap::LazyHashMap};
    ///
    /// let scores = LazyHashMap::<&str, u32>::new().log_combining(false);
    /// atomically(|tx| (1..=3).try_for_each(|score| scores.put(tx, "Ada", score)));
    /// assert_eq!(scores.load("Ada"), Some(3));
    /// # }
    /// ```
    #[must_use]
    pub fn log_combining(mut self, combine: bool) -> Self {
        self.memo.combines = combine;
        self
    }

    /// Unwraps the map.
    pub fn into_inner(self) -> M {
        self.memo.map.into_inner()
    }
}

impl<M: Find<<M as ConcurrentMap>::Key>, L: Locks> LazyMap<M, L> {
    const BEFORE_WRITING: u8 = if L::READS_ARE_VISIBLE { WRITE } else { READ };

    /// The number of keys. It conflicts with every change.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.size.get(tx, self, &self.locks)
    }

    /// Makes the claims, and shows `look` the committed entries.
    #[inline]
    fn committed<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        claims: &[Claim],
        look: impl FnOnce(&M) -> R,
    ) -> TxResult<R> {
        self.memo.give_way_if_starved(tx)?;
        self.locks.guard(tx, self, claims, || look(self.memo.map.get()))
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
        match self.memo.recall(tx, claim.element, key, own) {
            Some(found) => Ok(found),
            None => self.committed(tx, &[claim], |map| map.find(key, look)),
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
        let (result, before, was_present) =
            match self.memo.recall::<M::Key, _>(tx, claim.element, &key, own) {
                Some((before, old)) => {
                    drop(key);
                    let old = tx.keep(old);
                    (look(old.as_ref()), before, old.is_some())
                }
                None => {
                    // An undo needs the stored key, which may differ from this one in what `Eq` ignores.
                    let find =
                        |map: &M| map.find(&key, |stored, old| (stored.clone(), old.clone()));
                    let (key, old) = match self.committed(tx, &[claim, change_whole(tx)], find)? {
                        Some((stored, old)) => {
                            drop(key);
                            (stored, Some(old))
                        }
                        None => (key, None),
                    };
                    let was_present = old.is_some();
                    (look(old.as_ref()), Some((key, old)), was_present)
                }
            };
        let is_present = value.is_some();
        self.memo.record(tx, self, claim.element, Change::new(before, value));
        self.size.note(tx, was_present, is_present);
        Ok(result)
    }

    fn entries<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<(M::Key, M::Value)>> {
        let mut entries = self.committed(tx, &read_whole(), copy_entries)?;
        entries.retain(|(key, _)| {
            self.memo.recall::<M::Key, _>(tx, Claim::new(key, READ).element, key, |_| ()).is_none()
        });
        self.memo.for_each_change(tx, |change| {
            entries.extend(change.value.clone().map(|value| (change.key().clone(), value)));
        });
        Ok(entries)
    }

    fn preload(self, entries: impl Iterator<Item = (M::Key, M::Value)>) -> Self {
        let map = self.memo.map.get();
        entries.for_each(|(key, value)| drop(map.set(key, Some(value))));
        Self { size: Size::new(map.count()), ..self }
    }

    fn into_entries(self) -> Vec<(M::Key, M::Value)> {
        copy_entries(&self.into_inner())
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
