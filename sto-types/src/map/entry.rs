//! A map's value for one key.
//!
//! | flags of the version | state | next |
//! |---|---|---|
//! | none | present | absent, by a commit; dead, by a commit if no snapshot can need the entry |
//! | `ABSENT` | a placeholder, or removed | present, by a commit; dead, by a sweep |
//! | `ABSENT`, `KEPT` | removed, with its value in a snapshot's record | the same, but the sweep may have to wait |
//! | `ABSENT`, `DEAD` | being unlinked, or unlinked | |

use std::ptr::NonNull;

use sto_core::{
    Backoff, Check, Commit, Guard, Stamp, TItem, TLight, TObject, TxResult, Txn, Version,
};

use super::postponed::Postponed;
use super::{Index, Size, finish_afterwards};
use crate::cell::{Change, Seen, Slot, Store, Updates, Word};

const ABSENT: u8 = 1;
const DEAD: u8 = 2;
const KEPT: u8 = 4;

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
    pub(crate) fn is_absent(&self) -> bool {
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
    ///
    /// `may_die` has the last word, under the entry's lock.
    #[inline]
    pub(crate) fn kill_if(&self, may_die: impl FnOnce(Stamp) -> bool) -> bool {
        // A present entry is not waited for: if its lock's holder removes it, that one sweeps it.
        while self.is_absent() {
            let stamp = self.version.stamp();
            if stamp.flags() & !KEPT != ABSENT {
                return stamp.flags() & DEAD != 0;
            } else if let Some(lock) = self.version.try_lock_at(stamp) {
                return may_die(stamp).then(|| lock.advance(ABSENT | DEAD)).is_some();
            }
        }
        false
    }

    /// Whether the removal that made `stamp` left a value to a snapshot.
    #[inline]
    pub(crate) fn is_kept(stamp: Stamp) -> bool {
        stamp.flags() & KEPT != 0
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
        map: &'tx I,
    ) -> TxResult<Option<Value<'tx, V>>> {
        if !Slot::<V>::is_inline() {
            tx.guard();
        }
        let (raw, stamp) = match tx.read_if_quick(&self.version, || self.slot.load()) {
            Some(read) => read,
            None if tx.is_snapshot() => return self.get_then(tx, map),
            None => tx.read(map, &self.version, || self.slot.load())?,
        };
        // SAFETY: as in `load`.
        Ok(Self::is_present(stamp).then(|| unsafe { Seen::new(raw) }))
    }

    /// The value in a snapshot. Every commit offers the old one, so with no record there was none.
    #[inline(never)]
    fn get_then<'tx, I: Index>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &'tx I,
    ) -> TxResult<Option<Value<'tx, V>>> {
        finish_afterwards(map, tx);
        let live = || (!self.is_absent()).then(|| self.slot.load());
        let raw = tx.read_or_old(map, &self.version, live, |old| Some(old.map(Slot::<V>::raw)))?;
        // SAFETY: it was the value at the snapshot's moment, so whoever replaces it leaves it in a record.
        Ok(raw.map(|raw| unsafe { Seen::new(raw) }))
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
        map: &'tx I,
    ) -> TxResult<Option<Value<'tx, V>>> {
        match self.own(tx) {
            Own::Nothing => self.get_shared(tx, map),
            Own::Wrote(value) => tx.tick().map(|()| value),
            Own::Updates(updates) => self.get_updated(tx, map, updates),
        }
    }

    /// Whether it is absent, and unwritten by the transaction, which does not come to depend on that.
    #[inline]
    pub(crate) fn looks_absent<'tx>(&'tx self, tx: &Txn<'tx>) -> bool {
        // A lock shows the old flags, even when its commit has already released the map's size.
        self.version.try_stamp().is_some_and(|stamp| !Self::is_present(stamp))
            && matches!(self.own(tx), Own::Nothing)
            && !tx.is_snapshot()
    }

    /// Whether the transaction sees a value. It must already depend on the map's [`Size`].
    #[inline]
    pub(crate) fn peek_present<'tx, I: Index>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &'tx I,
    ) -> TxResult<bool> {
        match self.own(tx) {
            Own::Nothing if !tx.is_snapshot() => {
                Ok(Self::is_present(tx.peek(map, &self.version, || ())?.1))
            }
            _ => Ok(self.get(tx, map)?.is_some()),
        }
    }

    /// Turns commit-time updates into a read and a plain write.
    #[cold]
    fn get_updated<'tx, I: Index>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &'tx I,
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

    /// The entries that the transaction has written in maps of this type of value, with the maps' sizes.
    pub(super) fn written<'tx>(tx: &Txn<'tx>) -> impl Iterator<Item = (&'tx Self, *const Size)> {
        tx.items::<Self>().filter_map(|item| {
            super::steps::count();
            Some((item.owner(), item.with(|item| Some(item.write()?.size.as_ptr().cast_const()))?))
        })
    }

    /// How many keys the transaction's write here adds to the map.
    ///
    /// It comes to depend on whether the entry is present, and not on its value.
    pub(super) fn growth<'tx, I: Index>(&'tx self, tx: &Txn<'tx>, map: &'tx I) -> TxResult<isize> {
        let own = self.own(tx);
        if matches!(own, Own::Nothing) {
            return Ok(0);
        }
        let before = Self::is_present(tx.peek(map, &self.version, || ())?.1);
        let item = tx.item(self, ());
        // Without opacity, nothing else has made sure that it agrees with an earlier look.
        if item.edit_predicate(|present| *present.get_or_insert(before)) != before {
            return Err(tx.conflict(map));
        }
        let after = match own {
            Own::Wrote(value) => value.is_some(),
            _ => before || self.get(tx, map)?.is_some(),
        };
        Ok(isize::from(after) - isize::from(before))
    }

    /// Under the entry's lock, whether the commit can go on. It locks the size if that will change.
    #[inline(always)]
    fn admit<'tx>(&self, has_value: bool, size: &'tx Size, commit: &Commit<'tx>) -> bool {
        let flags = self.version.flags();
        flags & DEAD == 0 && ((flags & ABSENT == 0) == has_value || size.lock(commit))
    }

    #[inline(always)]
    fn change(&self, value: Option<Word<V>>, size: &Size, topic: u64, commit: &Commit<'_>) {
        match (!self.is_absent(), value) {
            (true, Some(value)) => self.slot.replace(value, &self.version, commit),
            (false, Some(value)) => self.insert(value, size, topic, commit),
            (true, None) => self.remove(size, commit),
            (false, None) => commit.leave_unchanged(&self.version),
        }
    }

    #[inline(never)]
    fn insert(&self, value: Word<V>, size: &Size, topic: u64, commit: &Commit<'_>) {
        commit.keep_old(&self.version, || ());
        self.slot.fill(value, commit);
        commit.set_flags(&self.version, 0);
        size.add(commit, 1);
        commit.notify(size, topic);
    }

    #[inline(never)]
    fn remove(&self, size: &Size, commit: &Commit<'_>) {
        self.slot.clear(&self.version, commit);
        let mut flags = ABSENT;
        commit.for_each_old(&self.version, |_: &Word<V>| flags |= KEPT);
        if flags & KEPT != 0 {
            size.expect_postponement(commit);
        } else if size.postponed().is_none_or(Postponed::is_empty) {
            // The sweep would do this next, and would have to lock the entry again.
            flags |= DEAD;
        }
        commit.set_flags(&self.version, flags);
        size.add(commit, -1);
    }

    fn is_alive(&self, check: &Check<'_>) -> bool {
        check.stamp(&self.version).is_some_and(|stamp| stamp.flags() & DEAD == 0)
    }
}

/// A [`Pending`] value or removal, as a light write. The runtime installs or widens it once.
#[derive(Clone, Copy)]
pub(crate) struct Light {
    value: *mut (),
    /// Its low bit is set if there is no value.
    size: NonNull<Size>,
    topic: u64,
}

impl Light {
    /// The transaction has borrowed the map that `size` belongs to.
    #[inline(always)]
    pub(super) fn new<V>(value: Option<Word<V>>, size: &Size, topic: u64) -> Self {
        let size = NonNull::from(size).map_addr(|address| address | usize::from(value.is_none()));
        Self { value: value.map_or(std::ptr::null_mut(), Word::into_bits), size, topic }
    }

    #[inline(always)]
    fn has_value(self) -> bool {
        self.size.addr().get() & 1 == 0
    }

    /// # Safety
    /// `'tx` is that of the transaction that made this.
    #[inline(always)]
    unsafe fn size<'tx>(self) -> &'tx Size {
        // SAFETY: that transaction has borrowed the map.
        unsafe { &*self.size.as_ptr().map_addr(|address| address & !1) }
    }

    /// # Safety
    /// It was made from a `V`, and is taken once.
    #[inline(always)]
    unsafe fn take<V>(self) -> Option<Word<V>> {
        // SAFETY: by the caller's word.
        self.has_value().then(|| unsafe { Word::from_bits(self.value) })
    }
}

impl<V: Send + Sync + 'static> TLight for Entry<V> {
    type Change = Light;

    // A write that has not read the entry must still learn that it has been swept.
    const IS_CHECKED: bool = true;

    #[inline(always)]
    fn version(&self) -> &Version {
        &self.version
    }

    #[inline]
    fn widen(light: Light) -> Pending<V> {
        // SAFETY: as `Light` says.
        let (value, size) = unsafe { (light.take(), light.size()) };
        Pending { change: value.map(Change::Set), size: size.into(), topic: light.topic }
    }

    fn apply(&self, _: Light) {
        unreachable!("`install_change` takes its place");
    }

    #[inline(always)]
    fn lock_change<'tx>(&'tx self, light: Light, commit: &Commit<'tx>) -> bool {
        // SAFETY: this is that transaction's commit.
        self.admit(light.has_value(), unsafe { light.size() }, commit)
    }

    #[inline(always)]
    fn install_change<'tx>(&'tx self, light: Light, commit: &Commit<'tx>) {
        // SAFETY: as `Light` says, and this is that transaction's commit.
        unsafe { self.change(light.take(), light.size(), light.topic, commit) };
    }

    fn check_change(&self, check: &Check<'_>) -> bool {
        self.is_alive(check)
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
    /// Whether the entry is present.
    type Predicate = bool;

    const CLEANS_UP: bool = false;
    const PROTECTS_ITSELF: bool = true;

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        let (Some(_), Some(pending)) = (commit.lock(&self.version), item.write()) else {
            return false;
        };
        if let Some(Change::Update(_)) = pending.change {
            commit.request_prepare();
        }
        // SAFETY: this is that transaction's commit.
        self.admit(pending.change.is_some(), unsafe { pending.size() }, commit)
    }

    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        let now = check.read(&self.version, || ()).map(|((), stamp)| Self::is_present(stamp));
        now == item.predicate().copied()
    }

    fn check(&self, _: &TItem<Self>, check: &Check<'_>) -> bool {
        self.is_alive(check)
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
        match pending.change {
            Some(Change::Set(value)) => self.change(Some(value), size, pending.topic, commit),
            None => self.change(None, size, pending.topic, commit),
            // The update has declined. The size was locked if it could have added the key.
            Some(Change::Update(_)) => {
                commit.leave_unchanged(&self.version);
                if self.is_absent() {
                    size.add(commit, 0);
                }
            }
        }
    }

    #[inline(always)]
    fn write_needs_drop() -> bool {
        !Slot::<V>::is_inline()
    }
}
