//! A lazy map's record of one transaction's changes, and their replay in its commit.
//!
//! The replay runs the map's code and the key's, so it comes before the commit point and can be undone.
//! It holds the commit's locks, for which a lookup's `Clone` or `Eq` may be waiting while it holds a
//! lock of the map's. So the replay waits for the map only briefly, and then gives the commit up.

use std::borrow::Borrow;
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant};

use smallvec::SmallVec;
use sto_core::sync::atomic::AtomicBool;
use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::{Backoff, Commit, TItem, TObject, TxResult, Txn};

use super::ConcurrentMap;
use super::base::{Setting, Undoable};
use crate::notes::{Local, note_only};

/// How long a replay waits for one of the map's locks, once it has stopped spinning.
const PATIENCE: Duration = Duration::from_micros(200);
/// The same for an escalated transaction, which should outlast a holder that was descheduled.
const ESCALATED_PATIENCE: Duration = Duration::from_millis(20);

/// An item's flag: its element is in the transaction's list of those written.
const LISTED: u8 = 1;

/// Has an item for each element written, made after the claims on it.
pub(super) struct Memo<M: ConcurrentMap> {
    pub(super) map: Undoable<M>,
    /// Whether a change takes the place of an earlier one to its key.
    pub(super) combines: bool,
    written: Written,
    /// Whether a replay has been given up since the last commit. Relaxed: it is only advice.
    refused: AtomicBool,
}

/// Has one item, which lists the elements that the transaction has written, even if it rolled back.
struct Written {
    /// Whether lookups have kept an escalated transaction from replaying. Relaxed: it is only advice.
    starved: AtomicBool,
}

pub(super) struct Change<M: ConcurrentMap> {
    /// The key and its committed value. Only an undo that fails takes it away.
    pub(super) before: Option<Setting<M>>,
    /// The value to give the key, and after the replay whatever was displaced.
    pub(super) value: Option<M::Value>,
    /// What an undo displaced.
    undone: Option<M::Value>,
    replayed: bool,
}

impl<M: ConcurrentMap> Change<M> {
    pub(super) fn new(before: Option<Setting<M>>, value: Option<M::Value>) -> Self {
        Self { before, value, undone: None, replayed: false }
    }

    #[inline]
    pub(super) fn key(&self) -> &M::Key {
        &self.before.as_ref().expect("a change has its key until it is undone").0
    }

    /// Makes the change, unless the map stays locked for longer than `patience`.
    #[inline]
    fn replay(&mut self, map: &M, patience: Duration) -> bool {
        let mut setting = (self.key().clone(), self.value.take());
        let (mut backoff, mut since) = (Backoff::new(), None);
        // A change that panics half way must be undone too.
        self.replayed = true;
        loop {
            match map.try_set(setting.0, setting.1) {
                Ok(displaced) => {
                    self.value = displaced;
                    return true;
                }
                Err(refused) => setting = refused,
            }
            if !backoff.is_spinning() && since.get_or_insert_with(Instant::now).elapsed() > patience
            {
                (self.replayed, self.value) = (false, setting.1);
                return false;
            }
            backoff.snooze();
        }
    }
}

impl<M: ConcurrentMap> Memo<M> {
    pub(super) fn new(map: M) -> Self {
        let written = Written { starved: AtomicBool::new(false) };
        Self { map: Undoable::new(map), combines: true, written, refused: AtomicBool::new(false) }
    }

    /// Comes before each lookup in the map. A stream of slow ones could otherwise starve every replay.
    #[inline]
    pub(super) fn give_way_if_starved(&self, tx: &Txn<'_>) -> TxResult<()> {
        if self.written.starved.load(Relaxed) && !tx.is_escalated() {
            tx.give_way()?;
            self.written.starved.store(false, Relaxed);
        }
        Ok(())
    }

    /// Shows `look` the transaction's latest change to the key, if it has made one.
    #[inline]
    pub(super) fn recall<'tx, Q: Eq + ?Sized, R>(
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
        tx.find(self, &element)?.with(|item| item.write()?.iter().rfind(is_key).map(look))
    }

    /// Logs a change. Statistics blame conflicts on `subject`.
    #[inline]
    pub(super) fn record<'tx, S>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &S,
        element: u64,
        change: Change<M>,
    ) {
        let item = tx.item(self, element).part_of(subject);
        if item.with(TItem::flags) != LISTED {
            let written = tx.item(&self.written, Local::default());
            written.with(|written| written.key().0.borrow_mut().push(element));
            item.set_flags(LISTED);
        }
        if !self.combines {
            // A change that is rolled back waits here, so that no destructor runs in the rollback.
            let undone = tx.keep(Cell::new(None));
            return item.edit_write(
                |changes| changes.get_or_insert_default().push(change),
                |changes| undone.set(changes.as_mut().and_then(SmallVec::pop)),
            );
        }
        let mut changes: SmallVec<_> = item.with(|item| {
            let others = item.write().into_iter().flatten().filter(|old| old.key() != change.key());
            others.map(|other| Change::new(other.before.clone(), other.value.clone())).collect()
        });
        changes.push(change);
        item.set_write(changes);
    }

    /// Visits the transaction's latest change to each key.
    pub(super) fn for_each_change<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        mut visit: impl FnMut(&Change<M>),
    ) {
        let Some(written) = tx.find(&self.written, &Local::default()) else { return };
        let elements = written.with(|written| written.key().0.borrow().clone());
        for item in elements.iter().filter_map(|element| tx.find(self, element)) {
            item.with(|item| {
                let mut seen = SmallVec::<[_; 2]>::new();
                for change in item.write().into_iter().flatten().rev() {
                    if !seen.contains(&change.key()) {
                        seen.push(change.key());
                        visit(change);
                    }
                }
            });
        }
    }
}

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
    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        // A commit that has been given up must not wait again for each of its other keys.
        if self.refused.load(Relaxed) && commit.decision().outcome().is_some() {
            return;
        }
        let patience = if commit.is_escalated() { ESCALATED_PATIENCE } else { PATIENCE };
        // An undo that is owed may have to wait too. The next attempt's closure makes it.
        let replayed = self.map.get_if_whole().is_some_and(|map| {
            item.write_mut().into_iter().flatten().all(|change| change.replay(map, patience))
        });
        if !replayed {
            commit.decision().veto();
            self.refused.store(true, Relaxed);
            self.written.starved.fetch_or(commit.is_escalated(), Relaxed);
        }
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        item.write_mut().into_iter().flatten().for_each(|change| change.replayed = false);
        if self.refused.load(Relaxed) {
            self.refused.store(false, Relaxed);
        }
    }

    /// The commit's versions are released by now, so an undo may wait for the map.
    #[inline]
    fn unlock(&self, item: &mut TItem<Self>) {
        let mut first_panic = None;
        for change in item.write_mut().into_iter().flatten().filter(|change| change.replayed) {
            let undo = AssertUnwindSafe(|| self.map.restore(&mut change.before));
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

note_only!(impl[] Written: Local<RefCell<SmallVec<[u64; 8]>>>);
