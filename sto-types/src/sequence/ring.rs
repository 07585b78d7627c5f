//! A circular buffer that grows under its readers.

use std::marker::PhantomData;
use std::ops::{Index, Range};
use std::ptr;

use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::AtomicPtr;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const FIRST_CAPACITY: usize = if SHRUNK { 2 } else { 8 };

/// Slots that are found by position, modulo their number.
///
/// Outgrown buffers stay until the ring is dropped, so a reader needs no pin. Together they are
/// smaller than the one in use.
pub(crate) struct Ring<E> {
    newest: AtomicPtr<Buffer<E>>,
    slots: PhantomData<E>,
}

struct Buffer<E> {
    /// A power of two in number.
    slots: Box<[E]>,
    older: *mut Buffer<E>,
}

/// One buffer of a [`Ring`].
pub(crate) struct Slots<'a, E>(&'a [E]);

impl<'a, E> Slots<'a, E> {
    /// The slot for `position`, unless the ring has never held anything.
    #[inline(always)]
    pub(crate) fn get(&self, position: u64) -> Option<&'a E> {
        self.0.get(position as usize & self.0.len().wrapping_sub(1))
    }
}

impl<E> Index<u64> for Slots<'_, E> {
    type Output = E;

    #[inline(always)]
    fn index(&self, position: u64) -> &E {
        self.get(position).expect("room was reserved")
    }
}

impl<E: Default> Ring<E> {
    pub(crate) fn new() -> Self {
        Self { newest: AtomicPtr::new(ptr::null_mut()), slots: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn slots(&self) -> Slots<'_, E> {
        // SAFETY: a buffer lives as long as the ring. Acquire: pairs with `grow`.
        Slots(unsafe { self.newest.load(Acquire).as_ref() }.map_or(&[], |buffer| &buffer.slots))
    }

    #[inline(always)]
    pub(crate) fn capacity(&self) -> usize {
        self.slots().0.len()
    }

    /// Makes room for `len` slots. If that takes a new buffer, `copy` fills it at the `live`
    /// positions, which may wrap. The caller holds the lock that excludes other writers.
    #[inline(always)]
    pub(crate) fn reserve(&self, len: usize, live: Range<u64>, copy: fn(&E, &E)) -> Slots<'_, E> {
        let slots = self.slots();
        if len <= slots.0.len() { slots } else { self.grow(len, live, copy) }
    }

    #[cold]
    fn grow(&self, len: usize, live: Range<u64>, copy: fn(&E, &E)) -> Slots<'_, E> {
        let capacity = len.next_power_of_two().max(FIRST_CAPACITY);
        let slots: Box<[E]> = (0..capacity).map(|_| E::default()).collect();
        let (old, new) = (self.slots(), Slots(&slots));
        for offset in 0..live.end.wrapping_sub(live.start) {
            let position = live.start.wrapping_add(offset);
            copy(&old[position], &new[position]);
        }
        // Relaxed: the caller's lock orders it. Release: pairs with `slots`.
        let buffer = Buffer { slots, older: self.newest.load(Relaxed) };
        self.newest.store(Box::into_raw(Box::new(buffer)), Release);
        self.slots()
    }
}

impl<E> Drop for Ring<E> {
    fn drop(&mut self) {
        // Relaxed: the ring is not shared.
        let mut next = self.newest.load(Relaxed);
        while !next.is_null() {
            // SAFETY: `grow` boxed it, and one link alone leads to it.
            next = unsafe { Box::from_raw(next) }.older;
        }
    }
}
