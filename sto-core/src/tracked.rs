//! How a datatype's operations reach their items.

use std::fmt;
use std::mem::{self, needs_drop};

use crate::actions::When;
use crate::context::{Context, work};
use crate::stats::{Cause, Subject};
use crate::tracking::Entry;
use crate::{Stamp, TItem, TObject, TxResult, Txn};

/// An operation's handle on one [`TItem`] of the running attempt.
///
/// The closures that its methods take have the item borrowed, as from a `RefCell`: one that changes
/// the item must not use the transaction. [`TObject`] has an example.
pub struct Tracked<'a, 'tx, O: TObject> {
    tx: &'a Txn<'tx>,
    entry: &'a Entry<O>,
}

/// Items, for the authors of datatypes.
impl<'tx> Txn<'tx> {
    /// The item for `owner` and `key`, which is made empty if there is none.
    #[inline(always)]
    pub fn item<O: TObject>(&self, owner: &'tx O, key: O::Key) -> Tracked<'_, 'tx, O> {
        let hash = self.cx.items.hash(owner, &key);
        let entry = match self.cx.find_item(owner, &key, hash) {
            Some(entry) => entry,
            None => self.cx.add_item(owner, TItem::new(key, None), hash),
        };
        Tracked { tx: self, entry }
    }

    /// The same as [`item`](Self::item) and then [`set_write`](Tracked::set_write), but quicker.
    #[inline(always)]
    pub fn write<O: TObject>(
        &self,
        owner: &'tx O,
        key: O::Key,
        write: O::Write,
    ) -> Tracked<'_, 'tx, O> {
        let hash = self.cx.items.hash(owner, &key);
        if self.cx.savepoints.get() == 0 && self.cx.items.lacks(hash) {
            Tracked { tx: self, entry: self.cx.add_item(owner, TItem::new(key, Some(write)), hash) }
        } else {
            self.write_slowly(owner, key, write)
        }
    }

    #[inline(never)]
    fn write_slowly<O: TObject>(
        &self,
        owner: &'tx O,
        key: O::Key,
        write: O::Write,
    ) -> Tracked<'_, 'tx, O> {
        let item = self.item(owner, key);
        item.set_write(write);
        item
    }

    /// The item for `owner` and `key`, if there is one.
    #[inline(always)]
    pub fn find<O: TObject>(&self, owner: &'tx O, key: &O::Key) -> Option<Tracked<'_, 'tx, O>> {
        let entry = self.cx.find_item(owner, key, self.cx.items.hash(owner, key))?;
        Some(Tracked { tx: self, entry })
    }

    /// Every item whose owner is an `O`, oldest first. It walks the items of all types.
    pub fn items<O: TObject>(&self) -> impl Iterator<Item = Tracked<'_, 'tx, O>> {
        self.cx.widen_light();
        // SAFETY: the handle borrows `self`, so it ends with the attempt.
        let entries = self.cx.items.iter().filter_map(|erased| unsafe { erased.downcast() });
        entries.map(|entry| Tracked { tx: self, entry })
    }
}

impl Context {
    #[inline(always)]
    fn find_item<O: TObject>(&self, owner: &O, key: &O::Key, hash: u64) -> Option<&Entry<O>> {
        if self.items.lacks(hash) { None } else { self.search_items(owner, key, hash) }
    }

    #[inline(never)]
    fn search_items<O: TObject>(&self, owner: &O, key: &O::Key, hash: u64) -> Option<&Entry<O>> {
        self.widen_light_for(owner);
        self.items.find(owner, key, hash)
    }

    /// Adds an item that `find_item` did not find, for an owner that is borrowed for the attempt.
    #[inline(always)]
    pub(crate) fn add_item<O: TObject>(&self, owner: &O, item: TItem<O>, hash: u64) -> &Entry<O> {
        self.widen_light();
        let drops = needs_drop::<O::Key>() || needs_drop::<O::Predicate>() || O::write_needs_drop();
        let needed = |step, needed| if needed { step } else { 0 };
        let work = needed(work::WRITES, item.write.is_some())
            | needed(work::CLEANUP, O::CLEANS_UP)
            | needed(work::DROPS, drops);
        let entry = self.items.insert(&self.arena, owner, item, hash);
        self.add_work(work);
        entry
    }
}

impl<'tx, O: TObject> Tracked<'_, 'tx, O> {
    /// The object that the item belongs to.
    #[inline]
    pub fn owner(&self) -> &'tx O {
        // SAFETY: `Txn::item` borrowed the owner for `'tx`.
        unsafe { self.entry.owner() }
    }

    /// Looks at the item.
    #[inline(always)]
    pub fn with<R>(&self, look: impl FnOnce(&TItem<O>) -> R) -> R {
        look(&self.entry.item.borrow())
    }

    /// A copy of the pending write.
    #[inline(always)]
    pub fn write(&self) -> Option<O::Write>
    where
        O::Write: Clone,
    {
        self.with(|item| item.write.clone())
    }

    /// Sets the pending write. The one it replaces is not dropped until the attempt and its hooks end.
    #[inline(always)]
    pub fn set_write(&self, write: O::Write) {
        self.tx.cx.add_work(work::WRITES);
        self.replace_write(Some(write));
    }

    /// Withdraws the pending write, which lasts as one that is replaced does.
    #[inline]
    pub fn clear_write(&self) {
        self.replace_write(None);
    }

    #[inline(always)]
    fn replace_write(&self, write: Option<O::Write>) {
        let old = mem::replace(&mut self.entry.item.borrow_mut().write, write);
        if self.tx.cx.savepoints.get() > 0 || (O::write_needs_drop() && old.is_some()) {
            self.save(old);
        } else {
            mem::forget(old);
        }
    }

    /// Keeps a displaced write to the end, and arranges that a rollback swaps it back in.
    #[inline(never)]
    fn save(&self, old: Option<O::Write>) {
        let saved = self.tx.keep(std::cell::Cell::new(old));
        self.on_rollback(move |write| *write = saved.replace(write.take()));
    }

    fn on_rollback(&self, undo: impl FnOnce(&mut Option<O::Write>) + 'tx) {
        if self.tx.cx.savepoints.get() > 0 {
            let item = &raw const self.entry.item;
            // SAFETY: a rollback happens within the attempt, so the entry is still in the arena.
            let restore = move |_| undo(&mut unsafe { &*item }.borrow_mut().write);
            self.tx.defer(When::Rollback, restore);
        }
    }

    /// Changes the pending write in place. A rollback calls `undo`, in reverse order with others.
    ///
    /// Use this for a write that grows, such as a list of pushes: nothing is copied for a savepoint.
    #[inline]
    pub fn edit_write<R>(
        &self,
        edit: impl FnOnce(&mut Option<O::Write>) -> R,
        undo: impl FnOnce(&mut Option<O::Write>) + 'tx,
    ) -> R {
        self.tx.cx.add_work(work::WRITES);
        let result = edit(&mut self.entry.item.borrow_mut().write);
        self.on_rollback(undo);
        result
    }

    /// Records that the operation saw `stamp`, and makes sure that this fits the earlier reads.
    ///
    /// [`TObject::check`] validates it from now on. It fails if the item holds another stamp.
    #[inline]
    pub fn observe(&self, stamp: Stamp) -> TxResult<()> {
        match self.with(|item| item.read) {
            // This fails if the attempt is lost, as it is if the stamp did not fit the first time.
            Some(seen) if seen == stamp => self.tx.cover(Stamp::INITIAL),
            Some(_) => Err(self.tx.cx.lose_on(Cause::Read, self.entry.erased())),
            None => {
                self.set_read(stamp);
                self.tx.cover(stamp)
            }
        }
    }

    /// Sets the stamp for [`TObject::check`] to validate, and checks nothing now.
    ///
    /// This follows a change that the transaction made itself. For a new read, call
    /// [`Txn::cover`] or [`Txn::revalidate`] before anything read reaches the user.
    #[inline]
    pub fn set_read(&self, stamp: Stamp) {
        self.entry.item.borrow_mut().read = Some(stamp);
        self.request_check();
    }

    /// Has [`TObject::check`] called whenever the transaction validates, although nothing was read.
    #[inline]
    pub fn request_check(&self) {
        self.entry.item.borrow_mut().checked = true;
        self.list(work::CHECKS);
    }

    /// Sets or narrows the predicate, for [`TObject::check_predicate`] to test.
    ///
    /// Read the state that it was drawn from with [`Txn::peek`], just before.
    #[inline]
    pub fn edit_predicate<R>(&self, edit: impl FnOnce(&mut Option<O::Predicate>) -> R) -> R {
        self.list(work::CHECKS | work::PREDICATES);
        edit(&mut self.entry.item.borrow_mut().predicate)
    }

    #[inline(always)]
    fn list(&self, work: u8) {
        self.tx.cx.add_work(work);
        if !mem::replace(&mut self.entry.item.borrow_mut().listed, true) {
            self.tx.cx.checked.push(self.entry.erased());
        }
    }

    /// Sets the datatype's own flags. A rollback keeps them.
    #[inline]
    pub fn set_flags(&self, flags: u8) {
        self.entry.item.borrow_mut().flags = flags;
    }

    /// Has [statistics](crate::stats) blame conflicts on `subject` instead of the item's owner.
    #[inline(always)]
    pub fn part_of<S: ?Sized>(self, subject: &S) -> Self {
        if self.tx.cx.recording.get() {
            self.tx.cx.attribute(self.entry.erased().address(), Subject::of(subject));
        }
        self
    }
}

impl<O: TObject> Clone for Tracked<'_, '_, O> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<O: TObject> Copy for Tracked<'_, '_, O> {}

impl<O: TObject> fmt::Debug for Tracked<'_, '_, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tracked").field(&self.entry.item).finish()
    }
}
