//! The priority queue's shared state.
//!
//! The greatest values are in the *front*, a sorted ring that readers index by rank without a lock
//! and without comparing. The others are in the *rest*: a heap, and after it a few values that have
//! yet to be sifted in. No value in the rest is greater than one in the front.
//!
//! Whatever compares either changes nothing or only rearranges, so it may panic. Whatever adds or
//! removes a value compares nothing.

use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::sync::atomic::{AtomicU64, AtomicUsize};
use sto_core::sync::{Mutex, SHRUNK};
use sto_core::{Backoff, Commit, Guard, TxResult, Txn, Version, VersionGuard, const_unless_loom};

use super::heap;
use crate::sequence::{Displaced, Loans, Place, Pursuit, Raw, Ring, Slots, drop_all};

/// The length to which pushes trim the front, which bounds what a push shifts.
pub(super) const FRONT: usize = if SHRUNK { 2 } else { 64 };
/// The least that a refill adds to the front.
const REFILL: usize = if SHRUNK { 1 } else { 8 };
/// How many values may wait to be sifted in before a commit does it.
const UNSIFTED: usize = if SHRUNK { 2 } else { 32 };

/// The capacity below which the rest is not worth shrinking.
const SMALL_REST: usize = if SHRUNK { 2 } else { 512 };

/// All that a usual commit writes, apart from a slot or two, is on the first cache line.
///
/// The atomics are Relaxed throughout: the version orders them.
#[repr(C, align(64))]
pub(super) struct Ranking<T> {
    pub(super) version: Version,
    /// The position in the ring of rank 0. It wraps.
    top: AtomicU64,
    front_len: AtomicUsize,
    len: AtomicUsize,
    /// How many of the rest are not yet in heap order.
    unsifted: AtomicUsize,
    /// How many commits have popped.
    pops: AtomicU64,
    /// How many values have entered the front.
    tickets: AtomicU64,
    /// The version's lock is also the ring's.
    front: Ring<Entry<T>>,
    /// Only the holder of the version's lock takes this one.
    rest: Mutex<Vec<Raw<T>>>,
    pub(super) pursuit: Pursuit,
    loans: Loans<T>,
}

struct Entry<T> {
    value: Place<T>,
    /// Tells this value from all others, equal ones too, while it stays in the front.
    ticket: AtomicU64,
}

impl<T> Default for Entry<T> {
    fn default() -> Self {
        Self { value: Place::default(), ticket: AtomicU64::new(0) }
    }
}

impl<T> Entry<T> {
    #[inline(always)]
    fn copy_to(&self, other: &Self) {
        other.value.store(self.value.load());
        other.ticket.store(self.ticket.load(Relaxed), Relaxed);
    }
}

/// The front as it was at one moment, unless a writer overlaps.
pub(super) struct Front<'a, T> {
    slots: Slots<'a, Entry<T>>,
    top: u64,
    len: usize,
}

impl<T> Front<'_, T> {
    /// The value of this rank and its ticket, if the front reaches that far.
    #[inline(always)]
    pub(super) fn get(&self, rank: usize) -> Option<(Raw<T>, u64)> {
        let entry = self.slots.get(self.position(rank)).filter(|_| rank < self.len)?;
        Some((entry.value.load(), entry.ticket.load(Relaxed)))
    }

    #[inline(always)]
    fn position(&self, rank: usize) -> u64 {
        self.top.wrapping_add(rank as u64)
    }

    #[inline(always)]
    fn value(&self, rank: usize) -> Raw<T> {
        self.slots[self.position(rank)].value.load()
    }
}

impl<T> Ranking<T> {
    const_unless_loom! {
        /// Takes over `heap`, which is in heap order.
        pub(super) fn new(heap: Vec<Raw<T>>) -> Self {
            Self {
                version: Version::new(),
                top: AtomicU64::new(0),
                front_len: AtomicUsize::new(0),
                len: AtomicUsize::new(heap.len()),
                unsifted: AtomicUsize::new(0),
                pops: AtomicU64::new(0),
                tickets: AtomicU64::new(0),
                front: Ring::new(),
                rest: Mutex::new(heap),
                pursuit: Pursuit::new(),
                loans: Loans::new(),
            }
        }
    }

    /// The front, for a reader. It calls `pin` if that could otherwise be freed.
    #[inline(always)]
    pub(super) fn read_front<'a>(&'a self, pin: impl FnOnce() -> &'a Guard) -> Front<'a, T> {
        self.front_in(self.front.slots(pin))
    }

    /// The front, for the holder of the version's lock or of the only reference.
    #[inline(always)]
    pub(super) fn front(&self) -> Front<'_, T> {
        // SAFETY: every caller is one of those.
        self.front_in(unsafe { self.front.locked_slots() })
    }

    #[inline(always)]
    fn front_in<'a>(&self, slots: Slots<'a, Entry<T>>) -> Front<'a, T> {
        Front { slots, top: self.top.load(Relaxed), len: self.front_len.load(Relaxed) }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn pops(&self) -> u64 {
        self.pops.load(Relaxed)
    }

    /// Empties the queue. The caller owns the values.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = Raw<T>> {
        let (rest, front) = (std::mem::take(self.rest.get_mut()), self.front());
        self.front_len.store(0, Relaxed);
        (0..front.len).map(move |rank| front.value(rank)).chain(rest)
    }
}

impl<T> Drop for Ranking<T> {
    fn drop(&mut self) {
        // SAFETY: `drain` hands the values over.
        unsafe { drop_all(self.drain()) };
    }
}

/// Advances a version even on a panic, so that a reader who overlapped the change notices.
struct Rearranging<'a, T: Ord + Send + Sync + 'static>(Option<VersionGuard<'a>>, &'a Ranking<T>);

impl<T: Ord + Send + Sync + 'static> Drop for Rearranging<'_, T> {
    fn drop(&mut self) {
        self.0.take().map(|guard| guard.advance_keeping(0, || self.1.before()));
    }
}

/// But for `refill`, these are for the holder of the version's lock, which keeps the values alive.
impl<T: Ord + Send + Sync + 'static> Ranking<T> {
    #[inline(always)]
    fn less(a: &Raw<T>, b: &Raw<T>) -> bool {
        // SAFETY: both are in the queue, which is locked.
        unsafe { *a.value() < *b.value() }
    }

    /// Lengthens the front past `rank`, if there are that many values. No rank changes.
    ///
    /// It goes twice as far, so that a transaction which pops many values seldom comes back. It fails
    /// if the transaction's deadline passes while another holds the queue's lock.
    #[cold]
    pub(super) fn refill(&self, tx: &Txn<'_>, rank: usize) -> TxResult<()> {
        let mut backoff = Backoff::new();
        let _rearranging = loop {
            match self.version.try_stamp().and_then(|stamp| self.version.try_lock_at(stamp)) {
                Some(lock) => break Rearranging(Some(lock), self),
                None if backoff.is_spinning() => {}
                None => tx.check_deadline()?,
            }
            backoff.snooze();
        };
        let mut rest = self.rest.lock();
        self.sift(&mut rest);
        for rank in self.front().len..(rank + rank.max(REFILL)).min(self.len()) {
            let place = heap::place_from_above(&rest, Self::less);
            heap::extract(&mut rest, place);
            rest.pop().into_iter().for_each(|greatest| self.enter(rank, greatest, || tx.guard()));
        }
        if rest.capacity() > SMALL_REST && rest.len() <= rest.capacity() / 4 {
            let room = SMALL_REST.max(2 * rest.len());
            rest.shrink_to(room);
        }
        Ok(())
    }

    #[inline(never)]
    fn sift(&self, rest: &mut [Raw<T>]) {
        for index in rest.len() - self.unsifted.load(Relaxed)..rest.len() {
            let place = heap::place_from_below(&rest[..index], &rest[index], Self::less);
            heap::lift(rest, index, place);
            self.unsifted.store(rest.len() - index - 1, Relaxed);
        }
    }

    /// Keeps the values that wait to be sifted in few, so that no refill has a long backlog.
    #[inline(always)]
    pub(super) fn tidy(&self) {
        if self.unsifted.load(Relaxed) >= UNSIFTED {
            self.sift(&mut self.rest.lock());
        }
    }

    /// The rank that `value` would have once `popped` values are gone, if it belongs in the front.
    ///
    /// It goes after its equals, so that it disturbs nobody who has seen them.
    #[inline(always)]
    pub(super) fn rank_of(&self, value: &T, popped: usize) -> Option<usize> {
        let front = self.front();
        // SAFETY: the value is in the queue, which is locked.
        let beats = |rank| unsafe { *front.value(rank).value() < *value };
        if front.len == popped || !beats(front.len - 1) {
            return (front.len == self.len()).then_some(front.len - popped);
        }
        // It beats `high`, and none before `low`. Most pushes land near the top, so gallop from there.
        let (mut low, mut high) = (popped, front.len - 1);
        while low < high {
            let probe = (2 * low - popped).min(low.midpoint(high));
            if beats(probe) {
                high = probe;
            } else {
                low = probe + 1;
            }
        }
        Some(low - popped)
    }

    /// Removes the `count` greatest values, which are in the front.
    #[inline(always)]
    pub(super) fn remove(&self, count: usize, mut displaced: Displaced, commit: &Commit<'_>) {
        let front = self.front();
        assert!(count <= front.len);
        for raw in (0..count).map(|rank| front.value(rank)) {
            let offer = |keep: &mut dyn FnMut() -> _| self.remember_pop(raw, keep, commit);
            // SAFETY: the values are the queue's, and the stores below take them out.
            unsafe { displaced.release(raw, &self.loans, commit, offer) };
        }
        self.top.store(front.position(count), Relaxed);
        self.front_len.store(front.len - count, Relaxed);
        self.len.store(self.len() - count, Relaxed);
        self.pops.store(self.pops() + 1, Relaxed);
    }

    /// Adds every value to `values`, those of the front first and in order.
    pub(super) fn copy_into(&self, values: &mut Vec<Raw<T>>) {
        let front = self.front();
        values.extend((0..front.len).map(|rank| front.value(rank)));
        values.extend_from_slice(&self.rest.lock());
    }

    /// Gives back the room that the front no longer needs.
    #[inline]
    pub(super) fn trim(&self, commit: &Commit<'_>) {
        let len = self.front_len.load(Relaxed);
        if self.front.is_sparse(len) {
            self.resize_front(len, commit.guard());
        }
    }

    #[cold]
    fn resize_front(&self, len: usize, guard: &Guard) {
        let front = self.front();
        // SAFETY: the version is locked.
        unsafe {
            self.front.resize(len, front.top..front.position(front.len), Entry::copy_to, guard)
        };
    }

    /// Takes over `value`. It goes into the front if `rank` is under `limit`, the front's new length
    /// at most.
    #[inline(always)]
    pub(super) fn add(&self, value: Raw<T>, rank: usize, limit: usize, commit: &Commit<'_>) {
        self.remember_push(value, commit);
        self.len.store(self.len() + 1, Relaxed);
        if rank >= limit {
            return self.demote([value].into_iter());
        }
        let front = self.front();
        if front.len >= limit {
            self.demote((limit - 1..front.len).map(|rank| front.value(rank)));
            self.front_len.store(limit - 1, Relaxed);
        }
        self.enter(rank, value, || commit.guard());
    }

    #[inline(never)]
    fn demote(&self, values: impl ExactSizeIterator<Item = Raw<T>>) {
        self.unsifted.store(self.unsifted.load(Relaxed) + values.len(), Relaxed);
        self.rest.lock().extend(values);
    }

    /// Puts `value` into the front at `rank`, which is at most its length.
    #[inline(always)]
    fn enter<'a>(&self, rank: usize, value: Raw<T>, pin: impl FnOnce() -> &'a Guard) {
        let len = self.front_len.load(Relaxed);
        if len == self.front.capacity() {
            self.resize_front(len + 1, pin());
        }
        let mut front = self.front();
        if rank < front.len {
            front.top = front.top.wrapping_sub(1);
            for above in 0..rank {
                front.slots[front.position(above + 1)].copy_to(&front.slots[front.position(above)]);
            }
            self.top.store(front.top, Relaxed);
        }
        let (entry, ticket) = (&front.slots[front.position(rank)], self.tickets.load(Relaxed) + 1);
        entry.value.store(value);
        entry.ticket.store(ticket, Relaxed);
        self.tickets.store(ticket, Relaxed);
        self.front_len.store(front.len + 1, Relaxed);
    }
}
