//! Any value in one atomic word: a primitive inline, and anything else behind a pointer.

use std::any::TypeId;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr;

use sto_core::sync::atomic::AtomicPtr;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::{Commit, Version};

use super::Store;
use super::depth::drop_box;

/// Whether `T` is known to be `Copy`, to have no padding, and to fit a word. It folds to a constant.
#[inline(always)]
pub(crate) fn is_inline<T>() -> bool {
    macro_rules! any_of {
        ($($type:ty),*) => { $(type_id::<T>() == TypeId::of::<$type>())||* };
    }
    size_of::<T>() <= size_of::<usize>()
        && align_of::<T>() <= align_of::<usize>()
        && any_of!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize, f32, f64, bool, char, ())
}

/// A way to copy `value`, if it is a primitive.
#[inline(always)]
pub(crate) fn copier<T>(value: &T) -> Option<impl Fn() -> T> {
    // SAFETY: every such type is `Copy`.
    is_inline::<T>().then_some(move || unsafe { ptr::read(value) })
}

/// The identifier of `T` with its lifetimes erased, so that destructors need no `'static` bound,
/// which every struct that holds a box would have to repeat.
#[inline(always)]
fn type_id<T>() -> TypeId {
    trait Identified {
        fn id(&self) -> TypeId
        where
            Self: 'static;
    }
    impl<T> Identified for PhantomData<T> {
        #[inline(always)]
        fn id(&self) -> TypeId
        where
            Self: 'static,
        {
            TypeId::of::<T>()
        }
    }
    // SAFETY: only a lifetime changes, on a value that holds nothing.
    unsafe { mem::transmute::<&dyn Identified, &(dyn Identified + 'static)>(&PhantomData::<T>) }
        .id()
}

/// An owned value as a word. A null word that is not inline holds nothing.
pub(crate) struct Word<T> {
    bits: *mut (),
    value: PhantomData<T>,
}

// SAFETY: a word owns its value, as a box does.
unsafe impl<T: Send> Send for Word<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync> Sync for Word<T> {}

impl<T> Word<T> {
    #[inline(always)]
    pub(crate) fn new(value: T) -> Self {
        let bits = if is_inline::<T>() {
            let mut bits = 0_usize;
            // SAFETY: `T` fits, and has no padding to leave part of the integer undefined.
            unsafe { ptr::from_mut(&mut bits).cast::<T>().write(value) };
            ptr::without_provenance_mut(bits)
        } else {
            sto_core::blocks::boxed(value).cast()
        };
        Self { bits, value: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn into_bits(self) -> *mut () {
        ManuallyDrop::new(self).bits
    }

    /// # Safety
    /// `bits` came from `into_bits`, and the caller owns the value.
    #[inline(always)]
    pub(crate) unsafe fn from_bits(bits: *mut ()) -> Self {
        Self { bits, value: PhantomData }
    }

    /// # Safety
    /// The word holds a value.
    pub(crate) unsafe fn into_value(self) -> T {
        let bits = self.into_bits();
        // SAFETY: the word is the value or its box, and its ownership was taken above.
        unsafe {
            if is_inline::<T>() {
                ptr::from_ref(&bits).cast::<T>().read()
            } else {
                *Box::from_raw(bits.cast())
            }
        }
    }
}

impl<T> Drop for Word<T> {
    #[inline(always)]
    fn drop(&mut self) {
        if !is_inline::<T>() && !self.bits.is_null() {
            // SAFETY: the word owns the box that `new` made, which every collection does only for a
            // type that borrows nothing.
            unsafe { drop_box(self.bits.cast::<T>()) };
        }
    }
}

/// A shared word, which may be empty. Whoever uses an empty one tracks that beside it.
pub(crate) struct Slot<T> {
    bits: AtomicPtr<()>,
    /// Invariant, since a shared slot can be written.
    value: PhantomData<(T, *mut T)>,
}

// SAFETY: a slot owns its value. Readers on other threads may still hold it after a move, and any
// thread may drop one that was replaced, so both traits need both bounds.
unsafe impl<T: Send + Sync> Send for Slot<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync> Sync for Slot<T> {}

// A transaction that panics changes nothing.
impl<T> std::panic::UnwindSafe for Slot<T> where T: std::panic::RefUnwindSafe {}

impl<T> Slot<T> {
    #[inline]
    pub(crate) fn empty() -> Self {
        Self { bits: AtomicPtr::new(ptr::null_mut()), value: PhantomData }
    }

    #[inline(always)]
    fn take(&mut self) -> Word<T> {
        // Relaxed: the slot is not shared.
        let bits = self.bits.load(Relaxed);
        self.bits.store(ptr::null_mut(), Relaxed);
        Word { bits, value: PhantomData }
    }
}

/// For the holder of the lock that covers the slot.
impl<T: Send + Sync + 'static> Slot<T> {
    /// Puts a value into an empty slot.
    #[inline(always)]
    pub(crate) fn fill(&self, staged: Word<T>, commit: &Commit<'_>) {
        if !is_inline::<T>() {
            // The transaction may still have a reference to its value.
            commit.guard();
        }
        // Release: pairs with `load`.
        self.bits.store(staged.into_bits(), Release);
    }

    #[cold]
    #[inline(never)]
    fn replace_keeping(&self, commit: &Commit<'_>, staged: Word<T>, version: &Version) {
        // Relaxed: the lock orders it after the last write.
        let old = self.bits.load(Relaxed);
        self.fill(staged, commit);
        if !commit.keep_old(version, || Word::<T> { bits: old, value: PhantomData })
            && !is_inline::<T>()
        {
            // SAFETY: it is a box, which the lock's holder has just unlinked and no snapshot needs.
            unsafe { commit.guard().retire_superseded(old.cast::<T>()) };
        }
    }

    /// Empties the slot as [`replace`](Store::replace) would.
    #[inline]
    pub(crate) fn clear(&self, version: &Version, commit: &Commit<'_>) {
        self.replace(Word { bits: ptr::null_mut(), value: PhantomData }, version, commit);
    }

    /// The value, for a caller that has the slot to itself.
    ///
    /// # Safety
    /// The slot has a value, and no transaction has a reference to it.
    pub(crate) unsafe fn get_mut(&mut self) -> &mut T {
        #[cfg(not(loom))]
        let bits = self.bits.get_mut();
        #[cfg(loom)]
        // SAFETY: the word stays where it is for as long as the slot is borrowed.
        let bits = unsafe { &mut *self.bits.with_mut(ptr::from_mut) };
        // SAFETY: the word is the value or points to it.
        unsafe {
            if is_inline::<T>() { &mut *ptr::from_mut(bits).cast() } else { &mut *bits.cast() }
        }
    }
}

impl<T> Drop for Slot<T> {
    #[inline]
    fn drop(&mut self) {
        if !is_inline::<T>() {
            drop(self.take());
        }
    }
}

// SAFETY: an inline value is copied whole by one atomic load. A box is never changed, and `replace`
// retires it, having pinned.
unsafe impl<T: Send + Sync + 'static> Store for Slot<T> {
    type Value = T;
    type Staged = Word<T>;
    type Raw = *mut ();

    #[inline(always)]
    fn is_inline() -> bool {
        is_inline::<T>()
    }

    #[inline]
    fn new(value: T) -> Self {
        Self { bits: AtomicPtr::new(Word::new(value).into_bits()), value: PhantomData }
    }

    unsafe fn into_value(mut self) -> T {
        // SAFETY: the caller says that there is a value.
        unsafe { self.take().into_value() }
    }

    #[inline(always)]
    fn stage(value: T) -> Word<T> {
        Word::new(value)
    }

    #[inline(always)]
    fn raw(staged: &Word<T>) -> *mut () {
        staged.bits
    }

    #[inline(always)]
    fn load(&self) -> *mut () {
        // Acquire: pairs with the Release in `replace`, so the box's contents are visible.
        self.bits.load(Acquire)
    }

    #[inline(always)]
    fn into_raw(staged: Word<T>) -> *mut () {
        staged.into_bits()
    }

    #[inline(always)]
    unsafe fn from_raw(bits: *mut ()) -> Word<T> {
        Word { bits, value: PhantomData }
    }

    #[inline(always)]
    fn replace(&self, staged: Word<T>, version: &Version, commit: &Commit<'_>) {
        if commit.is_watched_by_snapshots() {
            return self.replace_keeping(commit, staged, version);
        }
        // Relaxed: the lock orders it after the last write.
        let old = (!is_inline::<T>()).then(|| self.bits.load(Relaxed));
        self.fill(staged, commit);
        if let Some(old) = old {
            // SAFETY: it is a box, which the lock's holder has just unlinked. No snapshot is open.
            unsafe { commit.guard().retire_superseded(old.cast::<T>()) };
        }
    }

    #[inline(always)]
    unsafe fn view(raw: &*mut ()) -> &T {
        // SAFETY: the word is the value or points to it, and the caller says that it is alive.
        unsafe { if is_inline::<T>() { &*ptr::from_ref(raw).cast() } else { &*raw.cast() } }
    }
}
