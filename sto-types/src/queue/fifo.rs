//! The queue's shared state.
//!
//! The head's position counts the values that have ever left, and the tail's those that have ever
//! entered. The two ends have a version each, so producers and consumers lock different words.
//!
//! Both positions only grow, and move only after a commit point. So "the tail has passed here" and
//! "the head has passed here" stay true once they are seen, and need no validation. A slot is reused
//! only when the head has passed it, so the head's version covers every slot that holds a value.
//!
//! A push at the front changes both versions. It moves the tail on as any push does, and gives each
//! value the next position, by *shifting* the positions against the slots. No value changes its slot.
//!
//! The tail's lock is also the ring's. Replacing the ring's buffer changes no version.

use std::ops::Range;

use sto_core::sync::Padded;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::sync::atomic::{AtomicBool, AtomicU64};
use sto_core::{Commit, Version, const_unless_loom};

use crate::sequence::{Loans, Place, Pursuit, Raw, Ring, drop_all};

pub(super) struct Fifo<T> {
    pub(super) head: Padded<End>,
    pub(super) tail: Padded<End>,
    pub(super) ring: Ring<Place<T>>,
    /// A consumer found the ring sparse and the tail locked, and leaves it to a producer to shrink.
    /// Relaxed throughout: it is only a hint.
    wants_trim: AtomicBool,
    pub(super) pursuit: Pursuit,
    pub(super) loans: Loans<T>,
}

pub(super) struct End {
    pub(super) version: Version,
    position: AtomicU64,
    /// A position that the other end has reached, which saves looking at its cache line.
    /// Relaxed throughout: the version orders it.
    other: AtomicU64,
    /// How many values have ever been pushed at the front. Each end has a copy.
    /// Relaxed throughout: the version orders it.
    shift: AtomicU64,
}

impl End {
    const_unless_loom! {
        fn new() -> Self {
            Self {
                version: Version::new(),
                position: AtomicU64::new(0),
                other: AtomicU64::new(0),
                shift: AtomicU64::new(0),
            }
        }
    }

    #[inline]
    pub(super) fn position(&self) -> u64 {
        // Acquire: pairs with `move_to`, so the slots that this end has passed are filled, or free.
        self.position.load(Acquire)
    }

    #[inline]
    pub(super) fn other(&self) -> u64 {
        self.other.load(Relaxed)
    }

    /// Where in the ring the value at `position` is.
    #[inline]
    pub(super) fn slot(&self, position: u64) -> u64 {
        position.wrapping_sub(self.shift.load(Relaxed))
    }

    #[inline]
    pub(super) fn move_to(&self, position: u64, other: u64) {
        self.other.store(other, Relaxed);
        // Release: pairs with `position`.
        self.position.store(position, Release);
    }
}

/// The number of values between two positions, which may have been loaded at different times.
#[inline]
pub(super) fn distance(head: u64, tail: u64) -> usize {
    usize::try_from(tail.saturating_sub(head)).unwrap_or(usize::MAX)
}

impl<T> Fifo<T> {
    const_unless_loom! {
        pub(super) fn new() -> Self {
            Self {
                head: Padded(End::new()),
                tail: Padded(End::new()),
                ring: Ring::new(),
                wants_trim: AtomicBool::new(false),
                pursuit: Pursuit::new(),
                loans: Loans::new(),
            }
        }
    }

    pub(super) fn holding(values: Vec<T>) -> Self {
        let mut fifo = Self::new();
        fifo.ring = Ring::with_room(values.len());
        // SAFETY: nothing else refers to the queue, and there is room.
        unsafe { fifo.append(values.into_iter().map(Raw::new)) };
        fifo
    }

    /// The length, from positions that may never have been current together.
    #[inline]
    pub(super) fn estimate_len(&self) -> usize {
        distance(self.head.position(), self.tail.position())
    }

    /// Whether `count` more values fit, in a ring that need not shrink. The tail is locked.
    #[inline]
    pub(super) fn is_ready_for(&self, count: usize) -> bool {
        let end = self.tail.position() + count as u64;
        let fits = |head| distance(head, end) <= self.ring.capacity();
        let fits_by_now = || {
            let head = self.head.position();
            self.tail.other.store(head, Relaxed);
            fits(head)
        };
        (fits(self.tail.other()) || fits_by_now()) && !self.wants_trim.load(Relaxed)
    }

    /// Gives the ring a size that suits `count` more values, if it has not.
    ///
    /// # Safety
    /// The caller holds the tail's lock.
    #[cold]
    pub(super) unsafe fn refit(&self, count: usize, commit: &Commit<'_>) {
        self.wants_trim.store(false, Relaxed);
        let (head, tail) = (self.head.position(), self.tail.position());
        let len = distance(head, tail) + count;
        if len > self.ring.capacity() || self.ring.is_sparse(len) {
            let live = self.tail.slot(head)..self.tail.slot(tail);
            let copy = |from: &Place<T>, to: &Place<T>| to.store(from.load());
            // SAFETY: the tail's lock is the ring's.
            unsafe { self.ring.resize(len, live, copy, commit.guard()) };
        }
    }

    /// Whether the ring is sparse with the head at `head`. The tail has reached `tail`, and its
    /// cache line is left alone if that settles it.
    #[inline]
    pub(super) fn is_sparse(&self, head: u64, tail: u64) -> bool {
        self.ring.is_sparse(distance(head, tail))
            && self.ring.is_sparse(distance(head, self.tail.position()))
    }

    /// Shrinks a sparse ring for a consumer, without waiting for a producer.
    #[cold]
    pub(super) fn trim(&self, commit: &Commit<'_>) {
        let tail = &self.tail.version;
        match tail.try_stamp().and_then(|stamp| tail.try_lock_at(stamp)) {
            // SAFETY: the lock is held until the end of this arm.
            Some(_lock) => unsafe { self.refit(0, commit) },
            None => self.wants_trim.store(true, Relaxed),
        }
    }

    /// Takes over the values, and puts them at the back.
    ///
    /// # Safety
    /// The caller holds the tail's lock or the only reference, and the ring has room.
    #[inline]
    pub(super) unsafe fn append(&self, values: impl Iterator<Item = Raw<T>>) {
        // SAFETY: by the caller's word.
        let (slots, mut position) = (unsafe { self.ring.locked_slots() }, self.tail.position());
        for value in values {
            slots[self.tail.slot(position)].store(value);
            position += 1;
        }
        // Release: pairs with `End::position`.
        self.tail.position.store(position, Release);
    }

    /// Takes over the values, and puts each in turn at the front.
    ///
    /// # Safety
    /// The caller holds both locks, and the ring has room.
    pub(super) unsafe fn prepend(&self, values: impl Iterator<Item = Raw<T>>) {
        // SAFETY: by the caller's word.
        let (slots, mut count) = (unsafe { self.ring.locked_slots() }, 0);
        let front = self.head.slot(self.head.position());
        for value in values {
            count += 1;
            slots[front.wrapping_sub(count)].store(value);
        }
        let shift = self.head.shift.load(Relaxed) + count;
        self.head.shift.store(shift, Relaxed);
        self.tail.shift.store(shift, Relaxed);
        self.tail.move_to(self.tail.position() + count, self.tail.other());
    }

    /// Empties the queue. The caller owns the values.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = Raw<T>> {
        let positions: Range<u64> = self.head.position()..self.tail.position();
        self.head.move_to(positions.end, positions.end);
        // SAFETY: nothing else refers to the queue.
        let (slots, head) = (unsafe { self.ring.locked_slots() }, &self.head);
        positions.map(move |position| slots[head.slot(position)].load())
    }
}

impl<T> Drop for Fifo<T> {
    fn drop(&mut self) {
        // SAFETY: `drain` hands the values over.
        unsafe { drop_all(self.drain()) };
    }
}
