//! Values as words that a structure can copy and move, keeping track of their ownership itself.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use sto_core::sync::atomic::AtomicPtr;
use sto_core::sync::atomic::Ordering::{Acquire, Release};
use sto_core::{Commit, Txn};

use crate::cell::{Seen, Slot, Store, Word, is_inline};

/// A value that an attempt may look at until it ends.
pub(crate) type Value<'tx, T> = Seen<'tx, Slot<T>>;

/// The bits of a [`Word`], which may be stale. It owns nothing.
pub(crate) struct Raw<T> {
    bits: *mut (),
    value: PhantomData<Slot<T>>,
}

// SAFETY: as for a slot, any thread may read the value or drop it.
unsafe impl<T: Send + Sync> Send for Raw<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync> Sync for Raw<T> {}

impl<T> Clone for Raw<T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Raw<T> {}

impl<T> Raw<T> {
    /// # Safety
    /// The caller owns the value, and hands it over.
    pub(super) unsafe fn into_word(self) -> Word<T> {
        // SAFETY: by the caller's word.
        unsafe { Word::from_bits(self.bits) }
    }

    /// The caller owns the value from now on.
    #[inline(always)]
    pub(crate) fn new(value: T) -> Self {
        Self { bits: Word::new(value).into_bits(), value: PhantomData }
    }

    /// The same for copies of one word. Values of size zero share theirs.
    pub(crate) fn address(self) -> usize {
        self.bits.addr()
    }

    /// # Safety
    /// The caller owns the value, and nobody uses it afterwards.
    pub(crate) unsafe fn into_value(self) -> T {
        // SAFETY: by the caller's word.
        unsafe { Word::from_bits(self.bits).into_value() }
    }
}

impl<T: Send + Sync + 'static> Raw<T> {
    /// Keeps the values that the attempt loads from now on alive until it ends.
    #[inline(always)]
    pub(crate) fn protect(tx: &Txn<'_>) {
        if !is_inline::<T>() {
            tx.guard();
        }
    }

    /// # Safety
    /// The value lives for `'a`. One does that was in a structure while the thread was pinned.
    #[inline(always)]
    pub(crate) unsafe fn value<'a>(self) -> Value<'a, T> {
        // SAFETY: by the caller's word.
        unsafe { Seen::new(self.bits) }
    }

    /// Drops the value when no transaction can be reading it.
    ///
    /// # Safety
    /// The commit is taking it out of the structure that owned it, under that structure's lock.
    #[inline(always)]
    pub(super) unsafe fn retire(self, commit: &Commit<'_>, may_be_on_loan: bool) {
        if !is_inline::<T>() {
            let (guard, value) = (commit.guard(), self.bits.cast::<T>());
            // SAFETY: it is a box. No read validates until the lock is released, and by then it is gone.
            unsafe {
                if may_be_on_loan { guard.retire(value) } else { guard.retire_superseded(value) }
            };
        }
    }
}

/// Drops every value, even if a destructor panics.
///
/// # Safety
/// The caller owns them, and nobody uses them afterwards.
pub(crate) unsafe fn drop_all<T>(values: impl Iterator<Item = Raw<T>>) {
    if !is_inline::<T>() {
        // SAFETY: by the caller's word.
        drop(values.map(|raw| unsafe { Word::<T>::from_bits(raw.bits) }).collect::<Vec<_>>());
    }
}

/// A shared word that holds a [`Raw`].
///
/// It can be written, so what is made of these is invariant:
///
/// ```compile_fail,E0308
/// type Of<T> = sto_types::TVector<T>;
/// fn widen(any: &Of<for<'a> fn(&'a u8)>) -> &Of<fn(&'static u8)> {
///     any
/// }
/// ```
/// ```compile_fail,E0308
/// type Of<T> = sto_types::TQueue<T>;
/// fn widen(any: &Of<for<'a> fn(&'a u8)>) -> &Of<fn(&'static u8)> {
///     any
/// }
/// ```
/// ```compile_fail,E0308
/// type Of<T> = sto_types::TPriorityQueue<T>;
/// fn widen(any: &Of<for<'a> fn(&'a u8)>) -> &Of<fn(&'static u8)> {
///     any
/// }
/// ```
pub(crate) struct Place<T>(AtomicPtr<()>, PhantomData<Slot<T>>);

impl<T> Default for Place<T> {
    #[inline]
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }
}

impl<T> Place<T> {
    #[inline(always)]
    pub(crate) fn load(&self) -> Raw<T> {
        // Acquire: pairs with `store`, so the box's contents are visible, and all that came before.
        Raw { bits: self.0.load(Acquire), value: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn store(&self, raw: Raw<T>) {
        // Release: pairs with `load`.
        self.0.store(raw.bits, Release);
    }
}

/// A value in a pending write. It lives as long as the attempt, whatever becomes of the write.
///
/// The attempt owns a new value, and drops it unless the commit claims it. So a write can be copied,
/// forgotten and restored freely. It must not leave the attempt.
pub(crate) struct Staged<T> {
    raw: Raw<T>,
    owner: Option<NonNull<Cell<Option<Word<T>>>>>,
}

impl<T> Clone for Staged<T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Staged<T> {}

impl<T: Send + Sync + 'static> Staged<T> {
    #[inline(always)]
    pub(crate) fn new(tx: &Txn<'_>, value: T) -> Self {
        let word = Word::new(value);
        let raw = Raw { bits: Slot::raw(&word), value: PhantomData };
        Self { raw, owner: (!is_inline::<T>()).then(|| tx.keep(Cell::new(Some(word))).into()) }
    }

    /// A value that a structure owns.
    ///
    /// # Safety
    /// It was in the structure while the attempt was [protected](Raw::protect).
    #[inline(always)]
    pub(crate) unsafe fn shared(raw: Raw<T>) -> Self {
        Self { raw, owner: None }
    }

    /// The word, if it points to a value that a structure owns.
    pub(crate) fn borrowed(self) -> Option<Raw<T>> {
        (!is_inline::<T>() && self.owner.is_none()).then_some(self.raw)
    }

    /// The value, for a comparison.
    #[inline(always)]
    pub(crate) fn get(&self) -> Value<'_, T> {
        // SAFETY: the value lives as long as the attempt, which `self` does not leave.
        unsafe { self.raw.value() }
    }

    #[inline(always)]
    pub(crate) fn value<'tx>(self, _: &Txn<'tx>) -> Value<'tx, T> {
        // SAFETY: the attempt keeps the value, or `claim` pins before another thread can remove it.
        unsafe { self.raw.value() }
    }

    /// Hands the value over to the structure that is installing it.
    #[inline(always)]
    pub(crate) fn claim(self, commit: &Commit<'_>) -> Raw<T> {
        if !is_inline::<T>()
            && let Some(owner) = self.owner
        {
            commit.guard();
            // SAFETY: the attempt keeps the owner.
            std::mem::forget(unsafe { owner.as_ref() }.take());
        }
        self.raw
    }
}
