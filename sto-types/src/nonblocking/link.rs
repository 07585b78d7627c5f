//! Typed pointers in transaction-aware words.
//!
//! Every structure here keeps one rule, which is what lets [`Ptr::node`] be safe: a node is retired
//! only when no thread that pins afterwards can find it. Bit 0 of a pointer is the algorithm's mark,
//! bit 1 is the word's, and bit 2 says that there is no node.

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::{self, NonNull};

use super::word::{Raw, Word};

const MARK: usize = 0b001;
const VACANT: usize = 0b100;
const TAG_BITS: u32 = 3;

/// A word that points to an `N`, or to nothing. It does not own the node.
///
/// It can be written, so what is made of these is invariant:
///
/// ```compile_fail,E0308
/// type Of<T> = sto_types::nonblocking::Queue<T>;
/// fn widen(any: &Of<for<'a> fn(&'a u8)>) -> &Of<fn(&'static u8)> {
///     any
/// }
/// ```
/// ```compile_fail,E0308
/// type Of<T> = sto_types::nonblocking::TAtomic<T>;
/// fn widen(any: &Of<for<'a> fn(&'a u8)>) -> &Of<fn(&'static u8)> {
///     any
/// }
/// ```
pub(super) struct Link<N> {
    pub(super) word: Word,
    target: PhantomData<*mut N>,
}

// SAFETY: threads that share a link share its nodes, and any of them may drop one.
unsafe impl<N: Send + Sync> Send for Link<N> {}
// SAFETY: as for `Send`.
unsafe impl<N: Send + Sync> Sync for Link<N> {}

impl<N> Link<N> {
    #[inline]
    pub(super) fn new(target: Ptr<'_, N>) -> Self {
        Self { word: Word::new(target.raw), target: PhantomData }
    }

    /// A link to a new node, which the caller is to free.
    pub(super) fn to(node: N) -> Self {
        Self::new(Fresh::new(node).leak())
    }

    /// The target, for the structure's sole owner.
    pub(super) fn target(&mut self) -> Ptr<'_, N> {
        // SAFETY: with no other user, nothing that the structure still links to is retired.
        unsafe { Ptr::from_raw(self.word.load_private()) }
    }
}

/// What a link held. Its node, if it has one, lives for `'a`.
pub(super) struct Ptr<'a, N> {
    raw: Raw,
    target: PhantomData<&'a N>,
}

impl<'a, N> Ptr<'a, N> {
    pub(super) const NULL: Self = Self { raw: ptr::null_mut(), target: PhantomData };

    /// # Safety
    /// `raw` came from a `Ptr<N>` whose node, if it has one, is not freed during `'a`.
    #[inline]
    pub(super) unsafe fn from_raw(raw: Raw) -> Self {
        Self { raw, target: PhantomData }
    }

    /// A pointer to no node, which differs from that of any other `number`.
    #[inline]
    pub(super) fn vacant(number: usize) -> Self {
        Self { raw: ptr::without_provenance_mut(number << TAG_BITS | VACANT), target: PhantomData }
    }

    #[inline]
    pub(super) fn raw(self) -> Raw {
        self.raw
    }

    /// The node's address without the mark, or null.
    #[inline]
    pub(super) fn address(self) -> *mut N {
        if self.raw.addr() & VACANT == 0 {
            self.with_mark(false).raw.cast()
        } else {
            ptr::null_mut()
        }
    }

    #[inline]
    pub(super) fn node(self) -> Option<&'a N> {
        // SAFETY: by the contract of `from_raw`, and `Fresh` made it from a box.
        unsafe { self.address().as_ref() }
    }

    #[inline]
    pub(super) fn is_marked(self) -> bool {
        self.raw.addr() & MARK != 0
    }

    #[inline]
    pub(super) fn with_mark(self, mark: bool) -> Self {
        Self { raw: self.raw.map_addr(|address| address & !MARK | usize::from(mark)), ..self }
    }
}

impl<N> Clone for Ptr<'_, N> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<N> Copy for Ptr<'_, N> {}

impl<N> PartialEq for Ptr<'_, N> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.raw == other.raw
    }
}

/// A node that is not linked yet. Unlike a `Box`, it may be moved after its address is shared.
pub(super) struct Fresh<N>(NonNull<N>);

impl<N> Fresh<N> {
    #[inline]
    pub(super) fn new(node: N) -> Self {
        const { assert!(align_of::<N>() >= 1 << TAG_BITS) };
        Self(NonNull::from(Box::leak(Box::new(node))))
    }

    #[inline]
    pub(super) fn raw(&self) -> Raw {
        self.0.as_ptr().cast()
    }

    /// The node, to prepare it for another try at linking it.
    #[inline]
    pub(super) fn edit(&mut self) -> &mut N {
        // SAFETY: a node that was linked is leaked at once, so this one is still private.
        unsafe { self.0.as_mut() }
    }

    /// Gives up ownership.
    #[inline]
    pub(super) fn leak<'a>(self) -> Ptr<'a, N> {
        Ptr { raw: std::mem::ManuallyDrop::new(self).raw(), target: PhantomData }
    }
}

impl<N> Deref for Fresh<N> {
    type Target = N;

    #[inline]
    fn deref(&self) -> &N {
        // SAFETY: it owns the node.
        unsafe { self.0.as_ref() }
    }
}

impl<N> Drop for Fresh<N> {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and was never linked.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}
