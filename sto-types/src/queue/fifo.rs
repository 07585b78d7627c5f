//! The queue's shared state, and what a commit does to it.
//!
//! Each value has a position that never changes. Those from the head's position up to the tail's are
//! in the queue. The two ends have a version each, so producers and consumers lock different words.
//!
//! Both positions only grow, and move only after a commit point. So "the tail has passed here" and
//! "the head has passed here" stay true once they are seen, and need no validation. A slot is reused
//! only when the head has passed it, so the head's version covers every slot that holds a value.

use std::ops::Range;

use sto_core::sync::Padded;
use sto_core::sync::atomic::AtomicU64;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::{Check, Commit, TItem, TObject, Version};

use crate::sequence::{Lengths, List, Place, Raw, Ring, Staged, drop_all};

pub(super) struct Fifo<T> {
    pub(super) head: Padded<End>,
    pub(super) tail: Padded<End>,
    pub(super) ring: Ring<Place<T>>,
}

#[derive(Default)]
pub(super) struct End {
    pub(super) version: Version,
    position: AtomicU64,
    /// A position that the other end has reached, which saves looking at its cache line.
    /// Relaxed throughout: the version orders it.
    other: AtomicU64,
}

impl End {
    #[inline(always)]
    pub(super) fn position(&self) -> u64 {
        // Acquire: pairs with `move_to`, so the slots that this end has passed are filled, or free.
        self.position.load(Acquire)
    }

    #[inline(always)]
    pub(super) fn other(&self) -> u64 {
        self.other.load(Relaxed)
    }

    #[inline(always)]
    fn move_to(&self, position: u64, other: u64) {
        self.other.store(other, Relaxed);
        // Release: pairs with `position`.
        self.position.store(position, Release);
    }
}

/// The number of values between two positions, which may have been loaded at different times.
#[inline(always)]
pub(super) fn distance(head: u64, tail: u64) -> usize {
    usize::try_from(tail.saturating_sub(head)).unwrap_or(usize::MAX)
}

/// What one transaction has done to the queue.
pub(super) struct Pending<T> {
    pub(super) progress: Progress,
    pub(super) pushes: List<Staged<T>>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Progress {
    /// How many committed values it has popped. It has read the head if there are any.
    pub(super) popped: usize,
    /// How many of its own pushes it has popped, which it does only when no other value is left.
    pub(super) consumed: usize,
    /// A position that it has seen the tail reach.
    pub(super) tail: u64,
}

impl<T: Send + Sync + 'static> Pending<T> {
    #[inline(always)]
    pub(super) fn of(write: &mut Option<Self>) -> &mut Self {
        // SAFETY: the list stays in the item's write.
        let pushes = unsafe { List::new() };
        write.get_or_insert(Self { progress: Progress::default(), pushes })
    }

    /// The pushes that it has not popped again.
    #[inline(always)]
    pub(super) fn remaining(&self) -> &[Staged<T>] {
        &self.pushes[self.progress.consumed..]
    }
}

impl<T> Fifo<T> {
    pub(super) fn new() -> Self {
        Self { head: Padded::default(), tail: Padded::default(), ring: Ring::new() }
    }

    /// Takes over the values. The caller holds the tail's lock, or the only reference.
    #[inline(always)]
    pub(super) fn append(&self, values: impl ExactSizeIterator<Item = Raw<T>>) {
        let (mut head, tail) = (self.tail.other(), self.tail.position());
        let end = tail + values.len() as u64;
        if distance(head, end) > self.ring.capacity() {
            head = self.head.position();
        }
        let copy = |from: &Place<T>, to: &Place<T>| to.store(from.load());
        let slots = self.ring.reserve(distance(head, end), head..tail, copy);
        (tail..end).zip(values).for_each(|(position, value)| slots[position].store(value));
        self.tail.move_to(end, head);
    }

    #[inline(always)]
    fn values(&self, positions: Range<u64>) -> impl Iterator<Item = Raw<T>> {
        let slots = self.ring.slots();
        positions.map(move |position| slots[position].load())
    }

    /// Empties the queue. The caller owns the values.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = Raw<T>> {
        let (head, tail) = (self.head.position(), self.tail.position());
        self.head.move_to(tail, tail);
        self.values(head..tail)
    }
}

impl<T> Drop for Fifo<T> {
    fn drop(&mut self) {
        // SAFETY: `drain` hands the values over.
        unsafe { drop_all(self.drain()) };
    }
}

impl<T: Send + Sync + 'static> TObject for Fifo<T> {
    type Key = ();
    type Write = Pending<T>;
    type Predicate = Lengths;

    const CLEANS_UP: bool = false;

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        item.write().is_none_or(|pending| {
            (pending.progress.popped == 0 || commit.lock(&self.head.version).is_some())
                && (pending.remaining().is_empty() || commit.lock(&self.tail.version).is_some())
        })
    }

    /// Each limit depends on the one end whose moving could break it.
    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        let Lengths { least, most } = item.predicate().copied().unwrap_or_default();
        let read = |end: &'tx End| check.read(&end.version, || end.position()).map(|read| read.0);
        let long_enough = |head| distance(head, self.tail.position()) >= least;
        let short_enough = |tail| distance(self.head.position(), tail) <= most;
        (least == 0 || read(&self.head).is_some_and(long_enough))
            && (most == usize::MAX || read(&self.tail).is_some_and(short_enough))
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        let Some(pending) = item.write() else { return };
        let Progress { popped, tail, .. } = pending.progress;
        if popped > 0 {
            let head = self.head.position();
            let end = head + popped as u64;
            // SAFETY: the head is locked, and is where it was when the transaction saw these values.
            self.values(head..end).for_each(|value| unsafe { value.retire(commit) });
            self.head.move_to(end, tail.max(self.head.other()));
        }
        if !pending.remaining().is_empty() {
            self.append(pending.remaining().iter().map(|value| value.claim(commit)));
        }
    }
}
