//! A circular buffer that grows and shrinks under its readers.
//!
//! Small buffers last as long as the ring, so that using a short queue needs no pin. A large one is
//! retired when it is replaced, and the pointer to it carries a tag that tells a reader to pin first.

use std::marker::PhantomData;
use std::ops::{Index, Range};
use std::ptr;

use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::sync::atomic::{AtomicPtr, AtomicUsize};
use sto_core::{Guard, const_unless_loom};

const FIRST_CAPACITY: usize = if SHRUNK { 2 } else { 8 };
/// The capacity of the largest buffer that lasts as long as the ring.
const LASTING: usize = if SHRUNK { 2 } else { 512 };
/// The tag on a pointer to any larger buffer.
const LARGE: usize = 1;

/// Slots that are found by position, modulo their number. A slot has nothing to drop.
///
/// The ring's owner has one lock, called the ring's lock here, under which the buffer is replaced.
pub(crate) struct Ring<E> {
    current: AtomicPtr<Buffer<E>>,
    /// The largest lasting buffer so far. Relaxed throughout: the ring's lock orders it.
    lasting: AtomicPtr<Buffer<E>>,
    /// That of the current buffer. Relaxed throughout: without the ring's lock it is only a hint.
    capacity: AtomicUsize,
    slots: PhantomData<E>,
}

struct Buffer<E> {
    /// A power of two in number.
    slots: Box<[E]>,
    /// The next smaller lasting buffer, if this is a lasting one.
    smaller: *mut Buffer<E>,
}

/// One buffer of a [`Ring`].
pub(crate) struct Slots<'a, E>(&'a [E]);

impl<'a, E> Slots<'a, E> {
    /// # Safety
    /// The pointer, apart from its tag, is null or leads to a buffer that lives for `'a`.
    #[inline]
    unsafe fn of(buffer: *mut Buffer<E>) -> Self {
        // SAFETY: by the caller's word.
        Self(unsafe { untagged(buffer).as_ref() }.map_or(&[], |buffer| &buffer.slots))
    }

    /// The slot for `position`, unless the ring has never held anything.
    #[inline]
    pub(crate) fn get(&self, position: u64) -> Option<&'a E> {
        self.0.get(position as usize & self.0.len().wrapping_sub(1))
    }
}

impl<E> Index<u64> for Slots<'_, E> {
    type Output = E;

    #[inline]
    fn index(&self, position: u64) -> &E {
        self.get(position).expect("room was reserved")
    }
}

#[inline]
fn is_large<E>(buffer: *mut Buffer<E>) -> bool {
    buffer.addr() & LARGE != 0
}

#[inline]
fn untagged<E>(buffer: *mut Buffer<E>) -> *mut Buffer<E> {
    buffer.map_addr(|address| address & !LARGE)
}

/// # Safety
/// `buffer` is a boxed `Buffer<E>` that nobody uses any more.
unsafe fn free<E>(buffer: *mut ()) {
    // SAFETY: by the caller's word.
    drop(unsafe { Box::from_raw(buffer.cast::<Buffer<E>>()) });
}

impl<E: Default> Ring<E> {
    const_unless_loom! {
        pub(crate) fn new() -> Self {
            Self {
                current: AtomicPtr::new(ptr::null_mut()),
                lasting: AtomicPtr::new(ptr::null_mut()),
                capacity: AtomicUsize::new(0),
                slots: PhantomData,
            }
        }
    }

    /// A ring with room for `len` slots.
    pub(crate) fn with_room(len: usize) -> Self {
        let ring = Self::new();
        if len > 0 {
            ring.publish(ring.buffer_for(len));
        }
        ring
    }

    /// The slots, for anyone. It calls `pin` if they could otherwise be freed.
    #[inline(always)]
    pub(crate) fn slots<'a>(&'a self, pin: impl FnOnce() -> &'a Guard) -> Slots<'a, E> {
        // Acquire, both times: pairs with `publish`.
        let mut buffer = self.current.load(Acquire);
        if is_large(buffer) {
            pin();
            buffer = self.current.load(Acquire);
        }
        // SAFETY: it lasts as long as the ring, or was current while the thread was pinned.
        unsafe { Slots::of(buffer) }
    }

    /// # Safety
    /// The caller holds the ring's lock, or the only reference, for as long as it uses the slots.
    #[inline]
    pub(crate) unsafe fn locked_slots(&self) -> Slots<'_, E> {
        // SAFETY: nobody else can retire the buffer, and the caller pins in order to. Relaxed: the
        // lock orders it.
        unsafe { Slots::of(self.current.load(Relaxed)) }
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    /// Whether `len` values use so little of a large buffer that it should be given back.
    #[inline]
    pub(crate) fn is_sparse(&self, len: usize) -> bool {
        let capacity = self.capacity();
        capacity > LASTING && len <= capacity / 8
    }

    /// Moves to a buffer that suits `len` slots, and has `copy` fill it at the `live` positions,
    /// which may wrap. The ring is too small for `len`, or [sparse](Self::is_sparse).
    ///
    /// # Safety
    /// The caller holds the ring's lock.
    #[cold]
    pub(crate) unsafe fn resize(
        &self,
        len: usize,
        live: Range<u64>,
        copy: fn(&E, &E),
        guard: &Guard,
    ) {
        // Shrinking leaves room to double, so that the next change of size is many operations away.
        let room = if len > self.capacity() { len } else { (2 * len).max(LASTING) };
        let (old, new) = (self.current.load(Relaxed), self.buffer_for(room));
        // SAFETY: the caller's lock keeps the old buffer, and the new one is not retired yet.
        let (from, to) = unsafe { (Slots::of(old), Slots::of(new)) };
        for offset in 0..live.end.wrapping_sub(live.start) {
            let position = live.start.wrapping_add(offset);
            copy(&from[position], &to[position]);
        }
        self.publish(new);
        if is_large(old) {
            // SAFETY: it is unlinked, its readers are pinned, and its slots have nothing to drop.
            unsafe { guard.retire_plain(untagged(old).cast(), free::<E>, size_of_val(from.0)) };
        }
    }

    /// A buffer with room for `len` slots, tagged if it is large.
    ///
    /// A lasting buffer may come back into use while a reader still has it from the last time. That
    /// does no harm: a value that has stayed in the ring is copied to the slot that it had then.
    fn buffer_for(&self, len: usize) -> *mut Buffer<E> {
        let capacity = len.next_power_of_two().max(FIRST_CAPACITY);
        let lasting = self.lasting.load(Relaxed);
        // SAFETY: a lasting buffer lives as long as the ring.
        if unsafe { Slots::of(lasting) }.0.len() == capacity {
            return lasting;
        }
        let slots = (0..capacity).map(|_| E::default()).collect();
        if capacity > LASTING {
            let buffer = Box::into_raw(Box::new(Buffer { slots, smaller: ptr::null_mut() }));
            return buffer.map_addr(|address| address | LARGE);
        }
        let buffer = Box::into_raw(Box::new(Buffer { slots, smaller: lasting }));
        self.lasting.store(buffer, Relaxed);
        buffer
    }

    fn publish(&self, buffer: *mut Buffer<E>) {
        // SAFETY: `buffer_for` has just returned it.
        self.capacity.store(unsafe { Slots::of(buffer) }.0.len(), Relaxed);
        // Release: pairs with `slots`, so that a reader finds the buffer filled.
        self.current.store(buffer, Release);
    }
}

impl<E> Drop for Ring<E> {
    fn drop(&mut self) {
        // Relaxed: the ring is not shared.
        let (current, mut next) = (self.current.load(Relaxed), self.lasting.load(Relaxed));
        if is_large(current) {
            // SAFETY: a large buffer is retired only once it is no longer the current one.
            unsafe { free::<E>(untagged(current).cast()) };
        }
        while !next.is_null() {
            // SAFETY: `buffer_for` boxed it, and it is in this chain once.
            next = unsafe { Box::from_raw(next) }.smaller;
        }
    }
}
