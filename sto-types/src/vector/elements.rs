//! The vector's shared state: a length, and elements that never move.
//!
//! Elements lie in segments, each twice as long as the last. Growing adds a segment and copies
//! nothing, so it disturbs no reader. An element's version says whether the vector reaches that far,
//! so reading one that is there does not involve the length.
//!
//! The first few segments last as long as the vector. A later one is retired when the vector has
//! shrunk well below it, so whoever uses it pins first. By then all its elements are absent, and they
//! stay so: if the vector grows again it gets a new segment. An absent element therefore proves
//! nothing to a transaction, which has to ask the length. A present one keeps its segment in place.

use std::marker::PhantomData;
use std::{ptr, slice};

use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::sync::atomic::{AtomicPtr, AtomicUsize};
use sto_core::{Commit, Guard, Version, const_unless_loom};

use crate::memory::table_with_capacity;
use crate::sequence::{Loans, Place, Pursuit, Raw, drop_all};

/// The flag of an element that holds a value.
pub(super) const PRESENT: u8 = 1;

const FIRST_SEGMENT: usize = if SHRUNK { 1 } else { 16 };
/// How many segments last as long as the vector.
const LASTING: usize = if SHRUNK { 1 } else { 6 };
/// More than there is memory for.
const SEGMENTS: usize = if cfg!(loom) { 4 } else { usize::BITS as usize * 5 / 8 + 4 };

pub(super) struct Element<T> {
    pub(super) version: Version,
    pub(super) value: Place<T>,
}

/// In this order, so that the length shares its cache line only with segments that are never used.
#[repr(C)]
pub(super) struct Elements<T> {
    segments: [AtomicPtr<Element<T>>; SEGMENTS],
    /// Covers `len`, and its lock excludes others who would add a segment.
    pub(super) version: Version,
    /// Relaxed throughout: the version orders it.
    len: AtomicUsize,
    pub(super) marks: Marks,
    pub(super) pursuit: Pursuit,
    pub(super) loans: Loans<T>,
    elements: PhantomData<Element<T>>,
}

/// The owner of a transaction's items for the indices that it has set.
pub(super) struct Marks;

/// The segment that `index` is in, and its offset there.
#[inline(always)]
fn locate(index: usize) -> (usize, usize) {
    let shifted = index.saturating_add(FIRST_SEGMENT);
    ((shifted.ilog2() - FIRST_SEGMENT.ilog2()) as usize, shifted - (1 << shifted.ilog2()))
}

impl<T> Elements<T> {
    const_unless_loom! {
        pub(super) fn new() -> Self {
            #[cfg(not(loom))]
            let segments = [const { AtomicPtr::new(ptr::null_mut()) }; SEGMENTS];
            #[cfg(loom)]
            let segments = std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()));
            Self {
                segments,
                version: Version::new(),
                len: AtomicUsize::new(0),
                marks: Marks,
                pursuit: Pursuit::new(),
                loans: Loans::new(),
                elements: PhantomData,
            }
        }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn set_len(&self, len: usize) {
        self.len.store(len, Relaxed);
    }

    /// The element at `index`, if its segment exists. It calls `pin` if that could be freed.
    #[inline(always)]
    pub(super) fn get<'a>(
        &'a self,
        index: usize,
        pin: impl FnOnce() -> &'a Guard,
    ) -> Option<&'a Element<T>> {
        self.run(index, pin).first()
    }

    /// Like [`get`](Self::get), for the elements from `index` to the end of its segment.
    #[inline(always)]
    pub(super) fn run<'a>(
        &'a self,
        index: usize,
        pin: impl FnOnce() -> &'a Guard,
    ) -> &'a [Element<T>] {
        let (segment, offset) = locate(index);
        if segment >= LASTING {
            pin();
        }
        // Acquire: pairs with `add_segment`.
        match self.segments.get(segment).map(|start| start.load(Acquire)) {
            // SAFETY: the offset is within the segment, which lasts as long as the vector or was in
            // place while the thread was pinned.
            Some(start) if !start.is_null() => unsafe {
                slice::from_raw_parts(start.add(offset), (FIRST_SEGMENT << segment) - offset)
            },
            _ => &[],
        }
    }

    /// The element at `index`. The commit holds the length's lock, or that of the element if it is
    /// present.
    #[inline(always)]
    pub(super) fn get_or_add<'tx>(
        &'tx self,
        index: usize,
        commit: &Commit<'tx>,
    ) -> &'tx Element<T> {
        self.get(index, || commit.guard()).unwrap_or_else(|| {
            self.add_segment(locate(index).0);
            self.get(index, || commit.guard()).expect("its segment is there now")
        })
    }

    #[cold]
    fn add_segment(&self, segment: usize) {
        let mut elements = table_with_capacity(FIRST_SEGMENT << segment);
        let absent = || Element { version: Version::new(), value: Place::default() };
        elements.resize_with(FIRST_SEGMENT << segment, absent);
        let start = Box::<[Element<T>]>::into_raw(elements.into()).cast();
        // Release: pairs with `run`.
        self.segments[segment].store(start, Release);
    }

    /// Where the element at `index` is, in a vector that is not shared. Its segment exists.
    fn address(&self, index: usize) -> *mut Element<T> {
        let (segment, offset) = locate(index);
        // Relaxed: the vector is not shared.
        self.segments[segment].load(Relaxed).wrapping_add(offset)
    }

    /// Adds a value to a vector that has never been shared.
    pub(super) fn append(&mut self, value: T) {
        let len = self.len();
        if let (segment, 0) = locate(len) {
            self.add_segment(segment);
        }
        let present = Element {
            version: Version::starting_at(sto_core::Stamp::INITIAL.with_flags(PRESENT)),
            value: Place::default(),
        };
        present.value.store(Raw::new(value));
        // SAFETY: the segment exists, and nothing else refers to the vector.
        unsafe { *self.address(len) = present };
        self.set_len(len + 1);
    }

    /// Empties a vector that is about to be dropped. The caller owns the values.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = Raw<T>> {
        let len = self.len.swap(0, Relaxed);
        // SAFETY: the segments within the length exist, and nothing else refers to the vector.
        (0..len).map(|index| unsafe { &*self.address(index) }.value.load())
    }
}

impl<T: Send + Sync + 'static> Elements<T> {
    /// Retires the segments that the vector no longer needs. One spare stays, so that a length which
    /// goes back and forth over a boundary does not allocate each time.
    ///
    /// # Safety
    /// The commit holds the length's lock.
    #[inline]
    pub(super) unsafe fn trim(&self, commit: &Commit<'_>) {
        let first = (locate(self.len()).0 + 2).max(LASTING);
        for (segment, place) in self.segments.iter().enumerate().skip(first) {
            // Relaxed, both times: the lock orders writers, and a null pointer publishes nothing.
            let start = place.load(Relaxed);
            if start.is_null() {
                break;
            }
            let guard = commit.guard();
            place.store(ptr::null_mut(), Relaxed);
            guard.drop_later(Retired(ptr::slice_from_raw_parts_mut(
                start,
                FIRST_SEGMENT << segment,
            )));
            guard.hurry();
        }
    }
}

/// A segment that has been unlinked. It is not a `Box` yet, since pinned threads may still use it.
struct Retired<T>(*mut [Element<T>]);

// SAFETY: its elements hold no value, so dropping it only frees memory.
unsafe impl<T> Send for Retired<T> {}

impl<T> Drop for Retired<T> {
    fn drop(&mut self) {
        // SAFETY: `add_segment` boxed it, and every thread that could reach it has unpinned.
        drop(unsafe { Box::from_raw(self.0) });
    }
}

impl<T> Drop for Elements<T> {
    fn drop(&mut self) {
        struct Segments<'a, T>(&'a mut Elements<T>);
        impl<T> Drop for Segments<'_, T> {
            fn drop(&mut self) {
                // Relaxed: the vector is not shared.
                let starts = self.0.segments.iter().map(|start| start.load(Relaxed)).enumerate();
                for (segment, start) in starts.filter(|(_, start)| !start.is_null()) {
                    let elements = ptr::slice_from_raw_parts_mut(start, FIRST_SEGMENT << segment);
                    // SAFETY: `add_segment` boxed that many.
                    drop(unsafe { Box::from_raw(elements) });
                }
            }
        }

        // The segments go even if a value's destructor panics.
        let segments = Segments(self);
        // SAFETY: `drain` hands the values over.
        unsafe { drop_all(segments.0.drain()) };
    }
}
