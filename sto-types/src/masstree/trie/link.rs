//! Tagged pointers, and the sorted arrays of them that nodes are made of.
//!
//! | tag | points to | found in |
//! |---|---|---|
//! | 0–8 | a record whose code ends after that many bytes of this slice | a leaf |
//! | `LONG` | the one record whose code goes on after this slice | a leaf |
//! | `LAYER` | the layer of all the codes that go on after this slice | a leaf |
//! | `LEAF`, `BRANCH` | a node | a branch, or a layer's root |
//! | `VACANT` | nothing | past a node's end, or a dead layer's root |

use std::array;
use std::hint::select_unpredictable;
use std::ptr;

use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::sync::atomic::{AtomicPtr, AtomicU64};

use crate::map::steps;

pub(super) const ALIGN: usize = 16;
pub(super) const LONG: usize = 9;
pub(super) const LAYER: usize = 10;
/// Not a tag, but a rank that sorts after all of a slice's links.
pub(super) const AFTER: usize = 11;
pub(super) const LEAF: usize = 12;
pub(super) const BRANCH: usize = 13;
const VACANT: usize = 15;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Link(pub(super) *mut ());

impl Link {
    pub(super) const VACANT: Self = Self(ptr::without_provenance_mut(VACANT));

    #[inline(always)]
    pub(super) fn new<T>(address: *mut T, tag: usize) -> Self {
        Self(address.cast::<()>().map_addr(|address| address | tag))
    }

    #[inline(always)]
    pub(super) fn tag(self) -> usize {
        self.0.addr() % ALIGN
    }

    #[inline(always)]
    pub(super) fn with_tag(self, tag: usize) -> Self {
        Self::new(self.address::<()>(), tag)
    }

    #[inline(always)]
    pub(super) fn address<T>(self) -> *mut T {
        self.0.map_addr(|address| address & !(ALIGN - 1)).cast()
    }
}

pub(super) struct AtomicLink(AtomicPtr<()>);

impl AtomicLink {
    #[inline]
    pub(super) fn new(link: Link) -> Self {
        Self(AtomicPtr::new(link.0))
    }

    #[inline(always)]
    pub(super) fn get(&self) -> Link {
        steps::count();
        // Acquire: pairs with `set`, so what the link points to is initialised.
        Link(self.0.load(Acquire))
    }

    #[inline(always)]
    pub(super) fn set(&self, link: Link) {
        // Release: pairs with `get`.
        self.0.store(link.0, Release);
    }
}

/// Ascending slices, each beside a link, and then `u64::MAX` beside [`Link::VACANT`] to the end.
///
/// The padding lets a search ignore the length, and leaves no link to what has been retired.
/// Slices are `Relaxed` throughout: a leaf's version orders them, and a branch's are only a hint.
#[repr(C)]
pub(super) struct Slots<const N: usize> {
    slices: [AtomicU64; N],
    links: [AtomicLink; N],
}

impl<const N: usize> Slots<N> {
    #[inline]
    pub(super) fn new() -> Self {
        Self {
            slices: array::from_fn(|_| AtomicU64::new(u64::MAX)),
            links: array::from_fn(|_| AtomicLink::new(Link::VACANT)),
        }
    }

    /// The first index whose slice is at least `slice`, or else the last. It has no branch.
    #[inline(always)]
    pub(super) fn lower_bound(&self, slice: u64) -> usize {
        let (mut base, mut size) = (0, N);
        while size > 1 {
            let half = size / 2;
            // SAFETY: `base + size` never exceeds `N`.
            let probe = unsafe { self.slices.get_unchecked(base + half - 1) }.load(Relaxed);
            base = select_unpredictable(probe < slice, base + half, base);
            size -= half;
        }
        // SAFETY: as above, and `size` is 1.
        unsafe { std::hint::assert_unchecked(base < N) };
        base
    }

    #[inline(always)]
    pub(super) fn slice(&self, index: usize) -> u64 {
        self.slices[index].load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn link(&self, index: usize) -> Link {
        self.links[index].get()
    }

    /// The slot at any index: those out of range are vacant.
    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> (u64, Link) {
        if index < N { (self.slice(index), self.link(index)) } else { (u64::MAX, Link::VACANT) }
    }

    #[inline(always)]
    pub(super) fn set(&self, index: usize, (slice, link): (u64, Link)) {
        self.slices[index].store(slice, Relaxed);
        self.links[index].set(link);
    }

    /// Inserts among the first `len` slots.
    #[inline]
    pub(super) fn insert(&self, len: usize, index: usize, slot: (u64, Link)) {
        assert!(len < N, "a full node is split first");
        (index..len).rev().for_each(|from| self.set(from + 1, self.get(from)));
        self.set(index, slot);
    }

    /// Removes from among the first `len` slots.
    #[inline]
    pub(super) fn remove(&self, len: usize, index: usize) {
        (index..len).for_each(|to| self.set(to, self.get(to + 1)));
    }

    /// Moves the slots in `from..len` to the start of `other`.
    pub(super) fn move_tail(&self, from: usize, len: usize, other: &Self) {
        for index in from..len {
            other.set(index - from, self.get(index));
            self.set(index, (u64::MAX, Link::VACANT));
        }
    }
}
