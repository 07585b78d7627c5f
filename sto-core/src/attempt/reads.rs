//! The read set: what an attempt has observed, and how new a stamp may be without a revalidation.

use std::cell::Cell;

use super::log::RETAINED;
use super::{Item, Log, Walk};
use crate::version::VersionRef;

/// A version, and the word that the attempt saw in it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Read {
    pub(crate) version: VersionRef,
    pub(crate) seen: u64,
}

#[repr(C)]
pub(crate) struct ReadSet {
    /// `bound`, or zero to send every read down the slow path.
    quick_bound: Cell<u64>,
    /// The largest word that is known to fit all that the attempt has read.
    bound: Cell<u64>,
    /// At its limit, a read takes the slow path.
    versions: Log<Read>,
    /// The items that have a read or a predicate.
    items: Log<Item>,
    /// How many of those have been asked what they depend on, by an escalated attempt.
    probed: Cell<usize>,
    /// Whether datatypes' callbacks are validating them.
    is_validating: Cell<bool>,
}

impl ReadSet {
    pub(super) fn new() -> Self {
        Self {
            quick_bound: Cell::new(0),
            bound: Cell::new(0),
            versions: Log::new(),
            items: Log::new(),
            probed: Cell::new(0),
            is_validating: Cell::new(false),
        }
    }

    #[inline(always)]
    pub(crate) fn quick_bound(&self) -> u64 {
        self.quick_bound.get()
    }

    #[inline(always)]
    pub(crate) fn bound(&self) -> u64 {
        self.bound.get()
    }

    #[inline(always)]
    pub(crate) fn set_bound(&self, bound: u64) {
        self.bound.set(bound);
        self.quick_bound.set(bound);
    }

    /// Sends every read down the slow path, until the bound is next set.
    #[inline(always)]
    pub(crate) fn slow_down(&self) {
        self.quick_bound.set(0);
    }

    /// Lets at most so many more reads be logged before one takes the slow path.
    #[inline]
    pub(crate) fn allow(&self, reads: usize) {
        self.versions.set_limit(self.len().saturating_add(reads));
    }

    #[inline(always)]
    pub(crate) fn push_if_allowed(&self, read: Read) -> bool {
        self.versions.push_within_limit(read)
    }

    /// Logs a read and perhaps reorders the log. Returns whether it has dropped repeats.
    pub(crate) fn push_compacting(&self, read: Read) -> bool {
        self.versions.push_compacting(read)
    }

    #[inline]
    pub(crate) fn push(&self, read: Read) {
        self.versions.push(read);
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.versions.len()
    }

    #[inline(always)]
    pub(crate) fn truncate(&self, len: usize) {
        self.versions.truncate(len);
    }

    #[inline(always)]
    pub(crate) fn iter_from(&self, start: usize) -> impl Iterator<Item = Read> {
        self.versions.iter_from(start)
    }

    /// # Safety
    /// While the walk is in use, no read is logged or forgotten.
    #[inline(always)]
    pub(crate) unsafe fn walk(&self) -> Walk<'_, Read> {
        // SAFETY: by the caller's word.
        unsafe { self.versions.walk() }
    }

    #[inline(always)]
    pub(crate) fn push_item(&self, item: Item) {
        self.items.push(item);
    }

    #[inline(always)]
    pub(crate) fn items(&self) -> impl Iterator<Item = Item> {
        self.items.iter()
    }

    /// How many things a validation looks at.
    #[inline]
    pub(crate) fn cost(&self) -> usize {
        self.len() + self.items.len()
    }

    /// The items that have been added since the last call.
    pub(crate) fn unprobed(&self) -> impl Iterator<Item = Item> {
        self.items.iter_from(self.probed.replace(self.items.len()))
    }

    /// Whether the logs have more room than is worth keeping.
    #[inline]
    pub(crate) fn is_oversized(&self) -> bool {
        self.versions.capacity() > RETAINED
    }

    /// Runs datatypes' callbacks in the middle of the closure, with no bound.
    ///
    /// Every read then takes the slow path, which refuses one from a callback. If a callback panics
    /// and the closure goes on, the next read revalidates.
    #[inline(always)]
    pub(crate) fn validating<R>(&self, validate: impl FnOnce() -> R) -> R {
        struct Lower<'a>(&'a Cell<bool>);
        impl Drop for Lower<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.set(false);
            }
        }

        self.set_bound(0);
        self.is_validating.set(true);
        let _lower = Lower(&self.is_validating);
        validate()
    }

    /// A revalidation would forget a read that was made from inside it.
    #[inline(always)]
    pub(crate) fn refuse_reentry(&self) {
        assert!(!self.is_validating.get(), "a transaction was used by code that was validating it");
    }

    #[inline(always)]
    pub(super) fn forget_versions(&self) {
        self.versions.clear();
    }

    #[inline(always)]
    pub(super) fn forget_items(&self) {
        self.items.clear();
    }

    pub(super) fn trim(&self) {
        self.versions.clear_and_trim();
        self.items.clear_and_trim();
        self.probed.set(0);
    }
}
