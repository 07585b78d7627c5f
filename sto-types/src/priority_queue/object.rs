//! What a transaction has seen of the priority queue and done to it, and how that commits.

use sto_core::{Check, Commit, Guard, Stamp, TItem, TObject};

use super::ranking::{FRONT, Ranking};
use crate::cell::is_inline;
use crate::sequence::{Displaced, Lengths, List, Raw, Staged};

pub(super) struct Pending<T> {
    /// How many of the greatest committed values the transaction has popped.
    pub(super) popped: usize,
    /// A heap of the pushes that it has not popped again. The commit sorts it, greatest first.
    pub(super) pushes: List<Push<T>>,
    /// How many values it has pushed, whether or not they are still there.
    pub(super) pushed: usize,
    /// Whether a push may be a committed value that it has popped.
    pub(super) moves: bool,
}

/// A value, and the rank that the commit finds for it among the committed ones.
pub(super) type Push<T> = (Staged<T>, usize);

/// The rank of a push that does not go into the front.
pub(super) const UNRANKED: usize = usize::MAX;

impl<T: Ord + Send + Sync + 'static> Pending<T> {
    #[inline(always)]
    pub(super) fn of(write: &mut Option<Self>) -> &mut Self {
        write.get_or_insert(Self {
            popped: 0,
            // SAFETY: the list stays in the item's write.
            pushes: unsafe { List::new() },
            pushed: 0,
            moves: false,
        })
    }

    /// Makes every comparison with the queue's values that the commit needs.
    #[inline(always)]
    fn rank(&mut self, queue: &Ranking<T>) {
        queue.tidy();
        for (value, place) in self.pushes.iter_mut().take(FRONT) {
            let Some(rank) = queue.rank_of(&value.get(), self.popped) else { break };
            *place = rank;
        }
    }
}

/// What the committed values must be like for the transaction's answers to stand.
///
/// A push can only lower a value's rank. So with no pop since, the greatest values are the same ones
/// exactly when the last of them has kept its rank.
pub(super) struct Knowledge<T> {
    /// A stamp at which all this held.
    pub(super) stamp: Stamp,
    /// How many of the greatest values it has seen.
    depth: usize,
    /// The queue's count of pops, and the ticket of the last of those values, if there are any.
    pops: u64,
    ticket: u64,
    /// A push of its own that it took for the greatest. The next value must not be greater.
    ceiling: Option<Staged<T>>,
    pub(super) lengths: Lengths,
}

impl<T> Clone for Knowledge<T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Knowledge<T> {}

/// The parts of the queue that some [`Knowledge`] is about.
pub(super) struct Sight<T> {
    pops: u64,
    len: usize,
    ticket: Option<u64>,
    next: Option<Raw<T>>,
}

impl<T: Ord + Send + Sync + 'static> Knowledge<T> {
    #[inline(always)]
    pub(super) fn none(stamp: Stamp) -> Self {
        Self { stamp, depth: 0, pops: 0, ticket: 0, ceiling: None, lengths: Lengths::default() }
    }

    /// Records the value at `rank`, which is at most the depth.
    #[inline(always)]
    pub(super) fn see(&mut self, rank: usize, pops: u64, ticket: u64) {
        if rank == self.depth {
            (self.depth, self.pops, self.ticket, self.ceiling) = (rank + 1, pops, ticket, None);
        }
    }

    /// Records that no value from `rank` on is greater than `own`.
    #[inline]
    pub(super) fn cap(&mut self, rank: usize, own: Staged<T>) {
        if rank == self.depth && self.ceiling.is_none_or(|ceiling| *own.get() < *ceiling.get()) {
            self.ceiling = Some(own);
        }
    }

    #[inline(always)]
    pub(super) fn look<'a>(
        &self,
        queue: &'a Ranking<T>,
        pin: impl FnOnce() -> &'a Guard,
    ) -> Sight<T> {
        let front = queue.read_front(pin);
        let ticket = front.get(self.depth.wrapping_sub(1)).map(|(_, ticket)| ticket);
        let next = self.ceiling.and_then(|_| front.get(self.depth)).map(|(next, _)| next);
        Sight { pops: queue.pops(), len: queue.len(), ticket, next }
    }

    /// # Safety
    /// No writer overlapped the `look`, and the attempt was protected if there is a ceiling.
    #[inline(always)]
    pub(super) unsafe fn holds(&self, sight: &Sight<T>) -> bool {
        let is_under = |ceiling: Staged<T>| match sight.next {
            // SAFETY: by the caller's word, it was in the queue while the attempt was protected.
            Some(next) => *unsafe { next.value() } <= *ceiling.get(),
            None => sight.len == self.depth,
        };
        self.lengths.contains(sight.len)
            && (self.depth == 0 || (sight.pops == self.pops && sight.ticket == Some(self.ticket)))
            && self.ceiling.is_none_or(is_under)
    }
}

impl<T: Ord + Send + Sync + 'static> TObject for Ranking<T> {
    type Key = ();
    type Write = Pending<T>;
    type Predicate = Knowledge<T>;

    const CLEANS_UP: bool = false;
    const PROTECTS_ITSELF: bool = true;

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        let Some(Pending { popped, pushes, .. }) = item.write_mut() else { return true };
        if pushes.len() > 1 {
            pushes.sort_unstable_by(|a, b| T::cmp(&b.0.get(), &a.0.get()));
        }
        // A primitive's comparisons cannot panic, so they wait for `install`.
        if !is_inline::<T>() && !pushes.is_empty() {
            commit.request_prepare();
        }
        (*popped == 0 && pushes.is_empty()) || commit.lock(&self.version).is_some()
    }

    #[inline]
    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        item.predicate().is_none_or(|known| {
            check.read(&self.version, || known.look(self, || check.guard())).is_some_and(
                |(sight, stamp)| {
                    // SAFETY: the read is validated, and the operation that set a ceiling pinned.
                    stamp == known.stamp || unsafe { known.holds(&sight) }
                },
            )
        })
    }

    #[inline]
    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        if let Some(pending) = item.write_mut()
            && !is_inline::<T>()
            && !pending.pushes.is_empty()
        {
            pending.rank(self);
        }
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        let Some(pending) = item.write_mut() else { return };
        if pending.popped > 0 || !pending.pushes.is_empty() {
            commit.keep_old(&self.version, || self.before());
        }
        if is_inline::<T>() && !pending.pushes.is_empty() {
            pending.rank(self);
        }
        if pending.popped > 0 {
            let written = pending.pushes.iter().map(|push| push.0);
            self.remove(pending.popped, Displaced::new(pending.moves, written), commit);
        }
        if let Some(&(_, first)) = pending.pushes.first() {
            // Every value above the greatest push stays in the front: a reader may depend on it.
            let limit = FRONT.max(first.saturating_add(1));
            for (earlier, &(value, rank)) in pending.pushes.iter().enumerate() {
                self.add(value.claim(commit), rank.saturating_add(earlier), limit, commit);
            }
        }
        if pending.popped > 0 || !pending.pushes.is_empty() {
            self.trim(commit);
        }
    }
}
