//! The transaction-aware word under every type here, and its part in a commit.
//!
//! | bit 1 | the word holds |
//! |---|---|
//! | 0 | its value |
//! | 1 | a [`Descriptor`]: the value is the old or the new one, as the commit's decision says |
//!
//! A transaction buffers its write, and leaves a descriptor only while it commits. Nobody uses a
//! value from a descriptor: they learn or force the decision, replace the descriptor, and load again.
//!
//! # Validation
//!
//! Opacity needs to know that a word has held its value *all along*. Most words never take the same
//! value twice while a reader is pinned, since it is the address of something new, so the value is
//! its own version. A write that may bring an earlier value back first adds to `returns`. That is
//! enough provided that the value it replaces is itself newer than the one it brings back: the writer
//! then saw that value, and counted, after any reader of the earlier one.
//!
//! All accesses are `SeqCst`. They pair with each other, the decision and the clock, so that outside
//! operations, locks and validations fall into one order.

use std::hash::{Hash, Hasher};
use std::ptr;

use sto_core::sync::atomic::Ordering::{Relaxed, SeqCst};
use sto_core::sync::atomic::{AtomicPtr, AtomicU64};
use sto_core::{Backoff, Check, Commit, Decision, Guard, Stamp, TItem, TObject, notify, pinned};

/// A word's value. Its `DESCRIPTOR` bit is clear.
pub(super) type Raw = *mut ();

const DESCRIPTOR: usize = 0b10;

/// An item's flag: its write may bring back an earlier value.
pub(super) const RETURNING: u8 = 1;
/// An item's flag: its own commit has added one to `returns`.
const COUNTED: u8 = 2;

pub(super) struct Word {
    value: AtomicPtr<()>,
    returns: AtomicU64,
}

struct Descriptor {
    decision: Decision,
    old: Raw,
    new: Raw,
    /// The [`thread_mark`] of the committing thread.
    thread: usize,
}

/// A number that no other live thread has.
#[inline]
fn thread_mark() -> usize {
    #[cfg(not(loom))]
    thread_local!(static MARK: u8 = const { 0 });
    #[cfg(loom)]
    loom::thread_local!(static MARK: u8 = 0);
    MARK.with(|mark| ptr::from_ref(mark).addr())
}

// SAFETY: the pointers are only copied, never followed.
unsafe impl Send for Descriptor {}

/// The value that a transaction saw in a word. It rides in the key, which no rollback changes, and
/// all keys are equal, so a word has one item.
pub(super) struct Seen(pub(super) Raw);

impl PartialEq for Seen {
    #[inline]
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Seen {}

impl Hash for Seen {
    #[inline]
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

/// A buffered write.
#[derive(Clone, Copy)]
pub(super) struct Pending {
    pub(super) value: Raw,
    /// Null, except from `lock` until `unlock`.
    descriptor: *mut Descriptor,
}

impl Pending {
    #[inline]
    pub(super) fn new(value: Raw) -> Self {
        Self { value, descriptor: ptr::null_mut() }
    }
}

#[inline]
fn tagged(descriptor: *mut Descriptor) -> Raw {
    descriptor.map_addr(|address| address | DESCRIPTOR).cast()
}

impl Word {
    #[inline]
    pub(super) fn new(value: Raw) -> Self {
        Self { value: AtomicPtr::new(value), returns: AtomicU64::new(0) }
    }

    /// The value of a word that no other thread can reach, and so has no descriptor.
    #[inline]
    pub(super) fn load_private(&self) -> Raw {
        // Relaxed: whatever made the word private ordered the earlier writes.
        self.value.load(Relaxed)
    }

    /// The value, having aborted any commit that stands in the way.
    #[inline]
    pub(super) fn load(&self, guard: &Guard) -> Raw {
        loop {
            if let Some(value) = self.try_load(guard, true) {
                return value;
            }
        }
    }

    /// The value, or `None` if a commit stays undecided for too long and the caller may not `veto`.
    #[inline]
    pub(super) fn try_load(&self, guard: &Guard, veto: bool) -> Option<Raw> {
        let value = self.value.load(SeqCst);
        if value.addr() & DESCRIPTOR == 0 { Some(value) } else { self.settle(guard, value, veto) }
    }

    #[cold]
    fn settle(&self, _: &Guard, mut value: Raw, veto: bool) -> Option<Raw> {
        let mut backoff = Backoff::new();
        while value.addr() & DESCRIPTOR != 0 {
            let found = value.map_addr(|address| address & !DESCRIPTOR).cast::<Descriptor>();
            // SAFETY: it was in the word while this thread was pinned, and is retired only later.
            let descriptor = unsafe { &*found };
            assert!(
                descriptor.thread != thread_mark() || descriptor.decision.outcome().is_some(),
                "code that runs in a commit, such as a commit-time update, loaded a nonblocking \
                 object that the same transaction wrote, which would abort the commit every time: \
                 read the object with `tx` in the closure, and move the value into the update"
            );
            if veto || descriptor.decision.outcome().is_some() {
                self.remove(value, descriptor);
            } else if backoff.is_spinning() {
                backoff.snooze();
            } else {
                return None;
            }
            value = self.value.load(SeqCst);
        }
        Some(value)
    }

    /// Closes the decision, and replaces the descriptor unless another thread has.
    #[inline]
    fn remove(&self, tagged: Raw, descriptor: &Descriptor) {
        let value = if descriptor.decision.veto() { descriptor.old } else { descriptor.new };
        let _ = self.value.compare_exchange(tagged, value, SeqCst, SeqCst);
    }

    /// Replaces `old` with `new`, as `try_load` would find it. `None` is as for `try_load`.
    #[inline]
    fn try_swap(&self, guard: &Guard, old: Raw, new: Raw, veto: bool) -> Option<bool> {
        loop {
            match self.value.compare_exchange(old, new, SeqCst, SeqCst) {
                Ok(_) => return Some(true),
                Err(found) if found.addr() & DESCRIPTOR == 0 => return Some(false),
                Err(found) => self.settle(guard, found, veto)?,
            };
        }
    }

    /// Compare-and-swap outside any transaction.
    #[inline]
    pub(super) fn swap(&self, guard: &Guard, old: Raw, new: Raw) -> bool {
        let swapped = self.try_swap(guard, old, new, true) == Some(true);
        if swapped {
            notify(self, 0);
        }
        swapped
    }

    /// Announces a write that may bring back an earlier value.
    #[inline]
    pub(super) fn count_return(&self) {
        self.returns.fetch_add(1, SeqCst);
    }

    /// The number of such announcements.
    #[inline]
    pub(super) fn returns(&self) -> u64 {
        self.returns.load(SeqCst)
    }
}

// A transaction vetoes another's commit only if it has escalated, so none vetoes one that has.
impl TObject for Word {
    type Key = Seen;
    type Write = Pending;
    type Predicate = ();

    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        let old = item.key().0;
        let Some(write) = item.write_mut() else { return false };
        let (decision, thread) = (commit.decision(), thread_mark());
        let descriptor = Descriptor { decision, old, new: write.value, thread };
        let descriptor = Box::into_raw(Box::new(descriptor));
        let swapped = self.try_swap(commit.guard(), old, tagged(descriptor), commit.is_escalated());
        if swapped == Some(true) {
            write.descriptor = descriptor;
        } else {
            // SAFETY: it is the box from above, which no other thread has seen.
            drop(unsafe { Box::from_raw(descriptor) });
        }
        swapped == Some(true)
    }

    #[inline]
    fn check(&self, item: &TItem<Self>, check: &Check<'_>) -> bool {
        // SAFETY: a descriptor that the item names is retired only by `unlock`, which forgets it.
        let holds = match item.write().and_then(|write| unsafe { write.descriptor.as_ref() }) {
            // Nobody can change the word without closing the decision first.
            Some(own) => own.decision.outcome().is_none(),
            None => self.try_load(check.guard(), check.is_escalated()) == Some(item.key().0),
        };
        let own_returns = u64::from(item.flags() & COUNTED != 0);
        holds && item.read() == Some(Stamp::unordered(self.returns() - own_returns))
    }

    /// Counts here and not in `lock`, so that a commit that is held back disturbs no reader.
    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        if item.flags() & RETURNING != 0 {
            self.count_return();
            item.set_flags(COUNTED);
        }
    }

    /// The decision has already put the new value in force.
    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}

    fn unlock(&self, item: &mut TItem<Self>) {
        let Some(Pending { descriptor, .. }) = item.take_write() else { return };
        // SAFETY: `unlock` follows a `lock` that succeeded, which left its box here.
        self.remove(tagged(descriptor), unsafe { &*descriptor });
        // SAFETY: it has left the word and the item, and only this call retires it.
        pinned(|guard| unsafe { guard.retire(descriptor) });
    }
}
