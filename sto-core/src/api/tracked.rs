//! How a datatype's operations reach their items.

use std::any::TypeId;
use std::fmt;
use std::mem;

use super::Txn;
use crate::attempt::{When, work};
use crate::error::TxResult;
use crate::protocol::item::{self, Entry};
use crate::protocol::{TItem, TLight, TObject, light};
use crate::stats::{Cause, Subject};
use crate::version::Stamp;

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
        let hash = self.cx.writes.index().hash(owner, &key);
        let entry = match item::find(&self.cx, owner, &key, hash) {
            Some(entry) => entry,
            None => item::add(&self.cx, owner, TItem::new(key, None), hash),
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
        let hash = self.cx.writes.index().hash(owner, &key);
        if !self.cx.writes.is_guarded() && self.cx.writes.index().lacks(hash) {
            Tracked {
                tx: self,
                entry: item::add(&self.cx, owner, TItem::new(key, Some(write)), hash),
            }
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

    /// The same as [`write`](Self::write) of the [widened](TLight::widen) change, but quicker still.
    ///
    /// [Statistics](crate::stats) blame conflicts on `subject`. [`TLight`] has an example.
    #[inline(always)]
    pub fn write_light<S: ?Sized, O: TLight>(&self, subject: &S, owner: &'tx O, change: O::Change) {
        if !self.write_light_if_quick(owner, change) {
            self.write_widened(subject, owner, change);
        }
    }

    /// The common case of [`write_light`](Self::write_light). On `false` nothing was written.
    ///
    /// It fails if the object has a write already, so an operation need not look for one first.
    ///
    /// ```
    /// use sto_core::{TLight, TxResult, Txn};
    ///
    /// fn set<'tx, O: TLight>(tx: &Txn<'tx>, owner: &'tx O, change: O::Change) -> TxResult<()> {
    ///     if tx.write_light_if_quick(owner, change) {
    ///         return Ok(());
    ///     }
    ///     tx.write_light(owner, owner, change);
    ///     tx.tick()
    /// }
    /// ```
    #[inline(always)]
    #[must_use]
    pub fn write_light_if_quick<O: TLight>(&self, owner: &'tx O, change: O::Change) -> bool {
        // SAFETY: the owner is borrowed for the attempt.
        unsafe { light::push(&self.cx, owner, change, false) }
    }

    /// Like [`write_light`](Self::write_light), for a transaction that has read the owner's version, in a
    /// state that admits the change. The check of that read stands in for the owner's own checks.
    #[doc(hidden)]
    #[inline(always)]
    pub fn write_admitted<S: ?Sized, O: TLight>(
        &self,
        subject: &S,
        owner: &'tx O,
        change: O::Change,
    ) {
        // SAFETY: the owner is borrowed for the attempt.
        if !unsafe { light::push(&self.cx, owner, change, true) } {
            self.write_widened(subject, owner, change);
        }
    }

    #[inline(never)]
    fn write_widened<S: ?Sized, O: TLight>(&self, subject: &S, owner: &'tx O, change: O::Change) {
        let item = self.write(owner, (), O::widen(change)).part_of(subject);
        if O::IS_CHECKED {
            item.request_check();
        }
    }

    /// A quick test that spares most calls of [`find`](Self::find). `true` means that it would find nothing.
    #[doc(hidden)]
    #[inline(always)]
    pub fn is_surely_unwritten<O: TObject<Key = ()>>(&self, owner: &'tx O) -> bool {
        // The filter depends on addresses, and a model must take the same steps in every execution.
        self.cx.writes.index().lacks(self.cx.writes.index().hash(owner, &()))
            || (cfg!(loom) && self.find(owner, &()).is_none())
    }

    /// The item for `owner` and `key`, if there is one.
    #[inline(always)]
    pub fn find<O: TObject>(&self, owner: &'tx O, key: &O::Key) -> Option<Tracked<'_, 'tx, O>> {
        let entry = item::find(&self.cx, owner, key, self.cx.writes.index().hash(owner, key))?;
        Some(Tracked { tx: self, entry })
    }

    /// Every item whose owner is an `O`, oldest first. It walks the items of all types.
    pub fn items<O: TObject>(&self) -> impl Iterator<Item = Tracked<'_, 'tx, O>> {
        light::widen_all(&self.cx, |write| write.steps().type_id == TypeId::of::<O>());
        // SAFETY: the handle borrows `self`, so it ends with the attempt.
        let entries = self.cx.writes.items().filter_map(|item| unsafe { Entry::downcast(item) });
        entries.map(|entry| Tracked { tx: self, entry })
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
        self.note_write();
        self.replace_write(Some(write));
    }

    #[inline(always)]
    fn note_write(&self) {
        // A refusal dooms the attempt, and the operation need not know.
        _ = self.tx.will_write();
        self.tx.cx.status.add(work::WRITES);
    }

    /// Withdraws the pending write, which lasts as one that is replaced does.
    #[inline]
    pub fn clear_write(&self) {
        self.replace_write(None);
    }

    #[inline(always)]
    fn replace_write(&self, write: Option<O::Write>) {
        let old = mem::replace(&mut self.entry.item.borrow_mut().write, write);
        if self.tx.cx.writes.is_guarded() || (O::write_needs_drop() && old.is_some()) {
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
        if self.tx.cx.writes.is_guarded() {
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
        self.note_write();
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
        self.entry.request_check(&self.tx.cx);
    }

    /// Sets or narrows the predicate, for [`TObject::check_predicate`] to test.
    ///
    /// Read the state that it was drawn from with [`Txn::peek`], just before.
    #[inline]
    pub fn edit_predicate<R>(&self, edit: impl FnOnce(&mut Option<O::Predicate>) -> R) -> R {
        self.entry.list(&self.tx.cx, work::CHECKS | work::PREDICATES);
        edit(&mut self.entry.item.borrow_mut().predicate)
    }

    /// Sets the datatype's own flags. A rollback keeps them.
    #[inline]
    pub fn set_flags(&self, flags: u8) {
        self.entry.item.borrow_mut().flags = flags;
    }

    /// Has [statistics](crate::stats) blame conflicts on `subject` instead of the item's owner.
    #[inline(always)]
    pub fn part_of<S: ?Sized>(self, subject: &S) -> Self {
        if self.tx.cx.notes.is_recording() {
            self.tx.cx.notes.attribute(self.entry.erased().address(), Subject::of(subject));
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
