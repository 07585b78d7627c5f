//! What a transaction has done at each end of the queue, and how that commits.
//!
//! The front and the back are objects of their own, so that a lone pop, or push of a primitive, is
//! one word under one version, and needs no item.

use std::iter;

use sto_core::{Check, Commit, TItem, TLight, TObject, Version};

use super::fifo::{End, Fifo, distance};
use crate::cell::is_inline;
use crate::sequence::{Displaced, Lengths, List, Raw, Staged};

/// The queue as the owner of what is pushed at its back. [`Fifo`] owns what is done at the front.
pub(super) struct Back<T>(pub(super) Fifo<T>);

/// What one transaction has done at the front.
pub(super) struct Taken<T> {
    /// How many committed values it has popped. It has read the head if there are any.
    pub(super) popped: usize,
    /// A position that it has seen the tail reach.
    pub(super) tail: u64,
    /// What it has pushed at the front and not popped again. The last is the foremost.
    pub(super) fronts: List<Staged<T>>,
    /// How many values it has pushed at the front, whether or not they are still there.
    pub(super) prepended: usize,
}

/// What one transaction has learned of the committed values, which no rollback takes back.
#[derive(Clone, Copy, Default)]
pub(super) struct Known {
    pub(super) lengths: Lengths,
    /// Positions that it has seen the ends reach. To look again at an end that others keep moving
    /// would revalidate the whole attempt each time, so it does that only if these settle nothing.
    pub(super) head: u64,
    pub(super) tail: u64,
}

/// What one transaction has done at the back.
pub(super) struct Added<T> {
    pub(super) pushes: List<Staged<T>>,
    /// How many of them it has popped, which it does only when no other value is left.
    pub(super) consumed: usize,
}

impl<T: Send + Sync + 'static> Taken<T> {
    #[inline]
    fn new(popped: usize, tail: u64) -> Self {
        // SAFETY: the list stays in the item's write.
        Self { popped, tail, fronts: unsafe { List::new() }, prepended: 0 }
    }

    #[inline]
    pub(super) fn of(write: &mut Option<Self>) -> &mut Self {
        write.get_or_insert_with(|| Self::new(0, 0))
    }
}

impl<T: Send + Sync + 'static> Added<T> {
    #[inline]
    fn new() -> Self {
        // SAFETY: the list stays in the item's write.
        Self { pushes: unsafe { List::new() }, consumed: 0 }
    }

    #[inline]
    pub(super) fn of(write: &mut Option<Self>) -> &mut Self {
        write.get_or_insert_with(Self::new)
    }

    /// The pushes that it has not popped again.
    #[inline]
    pub(super) fn remaining(&self) -> &[Staged<T>] {
        &self.pushes[self.consumed..]
    }
}

impl<T: Send + Sync + 'static> Fifo<T> {
    /// Installs pushes at the back.
    ///
    /// # Safety
    /// The commit has locked the tail.
    #[inline]
    unsafe fn push_all(&self, values: impl ExactSizeIterator<Item = Raw<T>>, commit: &Commit<'_>) {
        self.remember_tail(commit);
        // SAFETY: the tail is locked, and there is room or `refit` makes it.
        unsafe {
            if !self.is_ready_for(values.len()) {
                self.refit(values.len(), commit);
            }
            self.append(values);
        }
    }

    /// Disposes of the first `count` values, for a commit that is about to move the head past them.
    #[inline]
    fn release(&self, count: usize, mut displaced: Displaced, commit: &Commit<'_>) {
        let (slots, head) = (self.ring.slots(|| commit.guard()), self.head.position());
        for slot in (head..head + count as u64).map(|position| self.head.slot(position)) {
            let offer = |keep: &mut dyn FnMut() -> _| self.remember_pop(slot, keep, commit);
            // SAFETY: the head is locked, and is where the transaction saw it.
            unsafe { displaced.release(slots[slot].load(), &self.loans, commit, offer) };
        }
    }
}

impl<T: Send + Sync + 'static> TObject for Fifo<T> {
    type Key = ();
    type Write = Taken<T>;
    type Predicate = Known;

    const CLEANS_UP: bool = false;
    const PROTECTS_ITSELF: bool = true;

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        let lock = |end: &'tx End| commit.lock(&end.version).is_some();
        item.write().is_none_or(|taken| {
            if taken.fronts.is_empty() {
                taken.popped == 0 || lock(&self.head)
            } else {
                lock(&self.head) && lock(&self.tail)
            }
        })
    }

    /// Each limit depends on the one end whose moving could break it.
    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        let Lengths { least, most } = item.predicate().copied().unwrap_or_default().lengths;
        let read = |end: &'tx End| check.read(&end.version, || end.position()).map(|read| read.0);
        let long_enough = |head| distance(head, self.tail.position()) >= least;
        let short_enough = |tail| distance(self.head.position(), tail) <= most;
        (least == 0 || read(&self.head).is_some_and(long_enough))
            && (most == usize::MAX || read(&self.tail).is_some_and(short_enough))
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        let Some(Taken { popped, tail, fronts, .. }) = item.write() else { return };
        if *popped > 0 || !fronts.is_empty() {
            self.remember_head(commit);
        }
        if *popped > 0 {
            let (head, tail) = (self.head.position(), self.head.other().max(*tail));
            let end = head + *popped as u64;
            if !is_inline::<T>() || commit.is_watched_by_snapshots() {
                let displaced = Displaced::new(!fronts.is_empty(), fronts.iter().copied());
                self.release(*popped, displaced, commit);
            }
            self.head.move_to(end, tail);
            if fronts.is_empty() && self.is_sparse(end, tail) {
                self.trim(commit);
            }
        }
        if !fronts.is_empty() {
            self.remember_tail(commit);
            // SAFETY: both ends are locked, and `refit` makes room.
            unsafe {
                self.refit(fronts.len(), commit);
                self.prepend(fronts.iter().map(|value| value.claim(commit)));
            }
        }
    }
}

/// The pop of one value. The change is a position that the tail has reached.
impl<T: Send + Sync + 'static> TLight for Fifo<T> {
    type Change = u64;

    const ADMITS_ALL: bool = true;

    #[inline]
    fn version(&self) -> &Version {
        &self.head.version
    }

    #[inline]
    fn widen(tail: u64) -> Taken<T> {
        Taken::new(1, tail)
    }

    fn apply(&self, _: u64) {
        unreachable!("`install_change` takes its place");
    }

    #[inline]
    fn install_change<'tx>(&'tx self, tail: u64, commit: &Commit<'tx>) {
        if !is_inline::<T>() || commit.is_watched_by_snapshots() {
            self.remember_head(commit);
            self.release(1, Displaced::new::<T>(false, iter::empty()), commit);
        }
        let end = self.head.position() + 1;
        self.head.move_to(end, tail);
        if self.is_sparse(end, tail) {
            self.trim(commit);
        }
    }
}

impl<T: Send + Sync + 'static> TObject for Back<T> {
    type Key = ();
    type Write = Added<T>;
    type Predicate = ();

    const CLEANS_UP: bool = false;

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        item.write().is_none_or(|added| added.remaining().is_empty())
            || commit.lock(&self.0.tail.version).is_some()
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        let Some(values @ [_, ..]) = item.write().map(Added::remaining) else { return };
        // SAFETY: `lock` has locked the tail.
        unsafe { self.0.push_all(values.iter().map(|value| value.claim(commit)), commit) };
    }
}

/// The push of one primitive.
impl<T: Send + Sync + 'static> TLight for Back<T> {
    type Change = Raw<T>;

    const ADMITS_ALL: bool = true;

    #[inline]
    fn version(&self) -> &Version {
        &self.0.tail.version
    }

    #[inline]
    fn widen(value: Raw<T>) -> Added<T> {
        let mut added = Added::new();
        // SAFETY: a primitive is held in the word itself, so there is nothing to keep alive.
        added.pushes.restore(unsafe { Staged::shared(value) });
        added
    }

    fn apply(&self, _: Raw<T>) {
        unreachable!("`install_change` takes its place");
    }

    #[inline]
    fn install_change<'tx>(&'tx self, value: Raw<T>, commit: &Commit<'tx>) {
        // SAFETY: the runtime has locked the tail.
        unsafe { self.0.push_all(iter::once(value), commit) };
    }
}
