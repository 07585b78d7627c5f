//! A map's value for one key.
//!
//! | flags of the version | state | next |
//! |---|---|---|
//! | none | present | absent, by a commit |
//! | `ABSENT` | a placeholder, or removed | present, by a commit; dead, by a sweep |
//! | `ABSENT`, `DEAD` | being unlinked, or unlinked | |

use std::ptr::{self, NonNull};

use sto_core::{
    Backoff, Check, Commit, Guard, Stamp, TItem, TObject, Tracked, TxResult, Txn, Version,
};

use super::{Index, Size};
use crate::cell::{Change, Seen, Slot, Store, Updates};

const ABSENT: u8 = 1;
const DEAD: u8 = 2;

pub(crate) type Value<'a, V> = Seen<'a, Slot<V>>;

/// Two words. An index keeps the key beside it, and frees both only through the epoch.
#[repr(C)]
pub(crate) struct Entry<V> {
    version: Version,
    slot: Slot<V>,
}

pub(crate) struct Pending<V: Send + Sync + 'static> {
    /// `None` removes.
    pub(super) change: Option<Change<Slot<V>>>,
    /// The map's, which is borrowed for the attempt.
    pub(super) size: NonNull<Size>,
    pub(super) topic: u64,
}

/// What the transaction has written to an entry.
pub(super) enum Own<'tx, V: Send + Sync + 'static> {
    Nothing,
    Wrote(Option<Value<'tx, V>>),
    Updates(Updates<V>),
}

impl<V> Entry<V> {
    /// A placeholder for a key that has been missing since `since`.
    #[inline]
    pub(super) fn absent(since: Stamp) -> Self {
        Self { version: Version::starting_at(since.with_flags(ABSENT)), slot: Slot::empty() }
    }

    pub(crate) fn version(&self) -> &Version {
        &self.version
    }

    #[inline]
    pub(crate) fn is_present(stamp: Stamp) -> bool {
        stamp.flags() & ABSENT == 0
    }

    #[inline]
    pub(super) fn is_absent(&self) -> bool {
        self.version.flags() & ABSENT != 0
    }

    #[inline]
    pub(crate) fn is_dead(&self) -> bool {
        self.version.flags() & DEAD != 0
    }

    /// The stamp, once the entry is unlocked, unless the transaction's deadline passes first.
    #[inline(always)]
    pub(super) fn stamp(&self, tx: &Txn<'_>) -> TxResult<Stamp> {
        self.version.try_stamp().map_or_else(|| self.await_stamp(tx), Ok)
    }

    #[cold]
    fn await_stamp(&self, tx: &Txn<'_>) -> TxResult<Stamp> {
        let mut backoff = Backoff::new();
        loop {
            backoff.snooze();
            if let Some(stamp) = self.version.try_stamp() {
                return Ok(stamp);
            } else if !backoff.is_spinning() {
                tx.check_deadline()?;
            }
        }
    }

    /// Marks the entry dead if it is absent, and says whether it is dead.
    #[inline]
    pub(crate) fn kill(&self) -> bool {
        // A present entry is not waited for: if its lock's holder removes it, that one sweeps it.
        while self.is_absent() {
            let stamp = self.version.stamp();
            if stamp.flags() != ABSENT {
                return stamp.flags() & DEAD != 0;
            } else if let Some(lock) = self.version.try_lock_at(stamp) {
                lock.advance(ABSENT | DEAD);
                return true;
            }
        }
        false
    }
}

impl<V: Send + Sync + 'static> Entry<V> {
    /// An entry for a bulk load.
    #[inline]
    pub(crate) fn present(value: V) -> Self {
        Self { version: Version::new(), slot: Slot::new(value) }
    }

    pub(crate) fn into_value(self) -> Option<V> {
        // SAFETY: a present entry has a value.
        Self::is_present(self.version.stamp()).then(|| unsafe { self.slot.into_value() })
    }

    /// The committed value, unknown to any transaction.
    #[inline]
    pub(super) fn load<'a>(&'a self, _: &'a Guard) -> Option<Value<'a, V>> {
        let (raw, stamp) = self.version.read(|| self.slot.load());
        // SAFETY: a present entry has a value, no write overlapped the load, and the thread is pinned.
        Self::is_present(stamp).then(|| unsafe { Seen::new(raw) })
    }

    /// Reads the committed value, whatever the transaction has written.
    #[inline(always)]
    pub(super) fn get_shared<'tx, I: Index>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &I,
    ) -> TxResult<Option<Value<'tx, V>>> {
        if !Slot::<V>::is_inline() {
            tx.guard();
        }
        let (raw, stamp) = tx.read(map, &self.version, || self.slot.load())?;
        // SAFETY: as in `load`.
        Ok(Self::is_present(stamp).then(|| unsafe { Seen::new(raw) }))
    }

    /// The common case of [`get`](Self::get), for an entry that is present and unwritten.
    #[inline(always)]
    pub(super) fn get_if_quick<'tx>(&'tx self, tx: &Txn<'tx>) -> Option<Value<'tx, V>> {
        if !tx.is_read_only() && tx.find(self, &()).is_some() {
            return None;
        } else if !Slot::<V>::is_inline() {
            tx.guard();
        }
        let (raw, stamp) = tx.read_if_quick(&self.version, || self.slot.load())?;
        // SAFETY: as in `load`.
        Self::is_present(stamp).then(|| unsafe { Seen::new(raw) })
    }

    #[inline(always)]
    pub(super) fn own<'tx>(&'tx self, tx: &Txn<'tx>) -> Own<'tx, V> {
        let Some(item) = tx.find(self, &()) else {
            return Own::Nothing;
        };
        item.with(|item| {
            match item.write().map(|pending| pending.change.as_ref().map(Change::view)) {
                None => Own::Nothing,
                Some(None) => Own::Wrote(None),
                // SAFETY: the runtime keeps a pending write to the end of the attempt, and `install`
                // pins before another thread can replace it.
                Some(Some(Ok(raw))) => Own::Wrote(Some(unsafe { Seen::new(raw) })),
                Some(Some(Err(updates))) => Own::Updates(updates),
            }
        })
    }

    /// The value as the transaction sees it. This is how a scan reads the entries that it passes.
    ///
    /// A dead entry reads as absent. That is right only if the transaction also observes the gap that
    /// holds the entry, at a stamp from when it was linked.
    #[inline(always)]
    pub(crate) fn get<'tx, I: Index>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &I,
    ) -> TxResult<Option<Value<'tx, V>>> {
        match self.own(tx) {
            Own::Nothing => self.get_shared(tx, map),
            Own::Wrote(value) => Ok(value),
            Own::Updates(updates) => self.get_updated(tx, map, updates),
        }
    }

    /// Whether it is absent, and unwritten by the transaction, which does not come to depend on that.
    #[inline]
    pub(crate) fn looks_absent<'tx>(&'tx self, tx: &Txn<'tx>) -> bool {
        // A lock shows the old flags, even when its commit has already released the map's size.
        self.version.try_stamp().is_some_and(|stamp| !Self::is_present(stamp))
            && matches!(self.own(tx), Own::Nothing)
    }

    /// Whether the transaction sees a value. It must already depend on the map's [`Size`].
    #[inline]
    pub(crate) fn peek_present<'tx, I: Index>(&'tx self, tx: &Txn<'tx>, map: &I) -> TxResult<bool> {
        match self.own(tx) {
            Own::Nothing => Ok(Self::is_present(tx.peek(map, &self.version, || ())?.1)),
            _ => Ok(self.get(tx, map)?.is_some()),
        }
    }

    /// Turns commit-time updates into a read and a plain write.
    #[cold]
    fn get_updated<'tx, I: Index>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &I,
        updates: Updates<V>,
    ) -> TxResult<Option<Value<'tx, V>>> {
        let current = self.get_shared(tx, map)?;
        let item = tx.item(self, ());
        let place = item.with(|item| item.write().map(|pending| (pending.size, pending.topic)));
        // A placeholder is swept before its transaction sleeps, so no commit would change the version
        // that was just read. The key's next insertion notifies its topic instead.
        if let (None, Some((size, topic))) = (&current, place) {
            // SAFETY: the write is this transaction's, and the operation that made it borrowed the
            // map for `'tx`.
            tx.watch(unsafe { size.as_ref() }, topic);
        }
        match updates.apply_now(tx, current.as_deref()).zip(place) {
            Some((value, (size, topic))) => {
                item.set_write(Pending {
                    change: Some(Change::Set(Slot::stage(value))),
                    size,
                    topic,
                });
            }
            None => item.clear_write(),
        }
        self.get(tx, map)
    }

    /// The entries of the map with this size that the transaction has written.
    pub(super) fn written<'tx>(tx: &Txn<'tx>, size: &Size) -> impl Iterator<Item = &'tx Self> {
        let in_map = move |item: &Tracked<'_, 'tx, Self>| {
            item.with(|item| {
                item.write().is_some_and(|pending| ptr::eq(pending.size.as_ptr(), size))
            })
        };
        tx.items::<Self>().filter(in_map).map(|item| item.owner())
    }
}

impl<V: Send + Sync + 'static> Pending<V> {
    /// # Safety
    /// `'tx` is that of the transaction whose item holds this.
    #[inline(always)]
    unsafe fn size<'tx>(&self) -> &'tx Size {
        // SAFETY: the operation that made this borrowed the map for `'tx`.
        unsafe { self.size.as_ref() }
    }
}

impl<V: Send + Sync + 'static> TObject for Entry<V> {
    type Key = ();
    type Write = Pending<V>;
    type Predicate = ();

    const CLEANS_UP: bool = false;

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        let (Some(stamp), Some(pending)) = (commit.lock(&self.version), item.write()) else {
            return false;
        };
        if let Some(Change::Update(_)) = pending.change {
            commit.request_prepare();
        }
        let resizes = Self::is_present(stamp) != pending.change.is_some();
        // SAFETY: this is that transaction's commit.
        stamp.flags() & DEAD == 0 && (!resizes || unsafe { pending.size() }.lock(commit))
    }

    /// A blind write checks that its entry lives. Otherwise a later lookup would miss the write.
    ///
    /// That holds after a rollback too: without opacity, such a lookup may already have been made.
    fn check(&self, _: &TItem<Self>, check: &Check<'_>) -> bool {
        check.stamp(&self.version).is_some_and(|stamp| stamp.flags() & DEAD == 0)
    }

    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        if let Some(Pending { change: Some(change @ Change::Update(_)), .. }) = item.write_mut() {
            let present = !self.is_absent();
            // SAFETY: a present entry has a value, which the lock keeps in place.
            let current = present.then(|| unsafe { Value::<V>::new(self.slot.load()) });
            change.prepare(commit, current.as_deref());
        }
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        let Some(pending) = item.take_write() else {
            return;
        };
        // SAFETY: this is that transaction's commit.
        let size = unsafe { pending.size() };
        match (!self.is_absent(), pending.change) {
            (present, Some(Change::Set(staged))) => {
                self.slot.replace(staged, commit);
                if !present {
                    commit.set_flags(&self.version, 0);
                    size.add(commit, 1);
                    commit.notify(size, pending.topic);
                }
            }
            (true, None) => {
                self.slot.clear(commit);
                commit.set_flags(&self.version, ABSENT);
                size.add(commit, -1);
            }
            _ => commit.leave_unchanged(&self.version),
        }
    }

    #[inline(always)]
    fn write_needs_drop() -> bool {
        !Slot::<V>::is_inline()
    }
}
