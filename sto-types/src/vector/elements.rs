//! The vector's shared state: a length, and elements that never move.
//!
//! Elements lie in segments, each twice as long as the last. Growing adds a segment and copies
//! nothing, so it disturbs no reader. An element's version says whether the vector reaches that far,
//! so reading one that is there does not involve the length.

use std::marker::PhantomData;
use std::{ptr, slice};

use sto_core::Version;
use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::sync::atomic::{AtomicPtr, AtomicUsize};

use crate::memory::table_with_capacity;
use crate::sequence::{Place, Raw, drop_all};

/// The flag of an element that holds a value.
pub(super) const PRESENT: u8 = 1;

const FIRST_SEGMENT: usize = if SHRUNK { 1 } else { 16 };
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
    elements: PhantomData<Element<T>>,
}

/// The segment that `index` is in, and its offset there.
#[inline(always)]
fn locate(index: usize) -> (usize, usize) {
    let shifted = index.saturating_add(FIRST_SEGMENT);
    ((shifted.ilog2() - FIRST_SEGMENT.ilog2()) as usize, shifted - (1 << shifted.ilog2()))
}

impl<T> Elements<T> {
    pub(super) fn new() -> Self {
        let segments = std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()));
        Self { segments, version: Version::new(), len: AtomicUsize::new(0), elements: PhantomData }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn set_len(&self, len: usize) {
        self.len.store(len, Relaxed);
    }

    /// The element at `index`, unless the vector has never come near that length.
    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> Option<&Element<T>> {
        self.run(index).first()
    }

    /// The elements from `index` to the end of its segment, if that exists.
    #[inline(always)]
    pub(super) fn run(&self, index: usize) -> &[Element<T>] {
        let (segment, offset) = locate(index);
        // Acquire: pairs with `add_segment`.
        match self.segments.get(segment).map(|start| start.load(Acquire)) {
            // SAFETY: the offset is within the segment, which lives as long as the vector.
            Some(start) if !start.is_null() => unsafe {
                slice::from_raw_parts(start.add(offset), (FIRST_SEGMENT << segment) - offset)
            },
            _ => &[],
        }
    }

    /// The element at `index`. Unless it exists, the caller holds the length's lock.
    #[inline(always)]
    pub(super) fn get_or_add(&self, index: usize) -> &Element<T> {
        self.get(index).unwrap_or_else(|| self.add_segment(index))
    }

    #[cold]
    fn add_segment(&self, index: usize) -> &Element<T> {
        let segment = locate(index).0;
        let mut elements = table_with_capacity(FIRST_SEGMENT << segment);
        let absent = || Element { version: Version::new(), value: Place::default() };
        elements.resize_with(FIRST_SEGMENT << segment, absent);
        let start = Box::<[Element<T>]>::into_raw(elements.into()).cast();
        // Release: pairs with `run`.
        self.segments[segment].store(start, Release);
        self.get(index).expect("its segment is there now")
    }

    /// Adds a value to a vector that is not shared yet.
    pub(super) fn append(&mut self, value: T) {
        let len = self.len();
        let element = ptr::from_ref(self.get_or_add(len));
        let start = self.segments[locate(len).0].load(Relaxed);
        let present = Element {
            version: Version::starting_at(sto_core::Stamp::INITIAL.with_flags(PRESENT)),
            value: Place::default(),
        };
        present.value.store(Raw::new(value));
        // SAFETY: the element is in that segment, and nothing else refers to the vector.
        unsafe { *start.with_addr(element.addr()) = present };
        self.set_len(len + 1);
    }

    /// Empties a vector that is about to be dropped. The caller owns the values.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = Raw<T>> {
        let len = self.len.swap(0, Relaxed);
        (0..len).map(|index| self.get_or_add(index).value.load())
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
