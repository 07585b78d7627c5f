//! What a transaction has seen of the priority queue and done to it, and how that commits.

use sto_core::{Check, Commit, Stamp, TItem, TObject};

use super::ranking::{FRONT, Ranking};
use crate::sequence::{Lengths, List, Raw, Staged};

pub(super) struct Pending<T> {
    /// How many of the greatest committed values the transaction has popped.
    pub(super) popped: usize,
    /// A heap of the pushes that it has not popped again. The commit sorts it, greatest first.
    pub(super) pushes: List<Staged<T>>,
    /// Room for the ranks of the greatest pushes, as many as could stay in the front.
    pub(super) ranks: List<usize>,
    /// How many of those `prepare` filled in.
    ranked: usize,
}

impl<T: Send + Sync + 'static> Pending<T> {
    #[inline(always)]
    pub(super) fn of(write: &mut Option<Self>) -> &mut Self {
        // SAFETY: the lists stay in the item's write.
        let (pushes, ranks) = unsafe { (List::new(), List::new()) };
        write.get_or_insert(Self { popped: 0, pushes, ranks, ranked: 0 })
    }

    /// Whether `ranks` is too short for `pushes`.
    #[inline(always)]
    pub(super) fn needs_rank(&self) -> bool {
        self.ranks.len() < self.pushes.len().min(FRONT)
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
    pub(super) depth: usize,
    /// The queue's count of pops, and the ticket of the last of those values, if there are any.
    pub(super) pops: u64,
    pub(super) ticket: u64,
    /// A push of its own that it took for the greatest. The next value must not be greater.
    pub(super) ceiling: Option<Staged<T>>,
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
    pub(super) pops: u64,
    pub(super) len: usize,
    ticket: Option<u64>,
    next: Option<Raw<T>>,
}

impl<T: Ord + Send + Sync + 'static> Knowledge<T> {
    #[inline(always)]
    pub(super) fn none() -> Self {
        let lengths = Lengths::default();
        Self { stamp: Stamp::INITIAL, depth: 0, pops: 0, ticket: 0, ceiling: None, lengths }
    }

    #[inline(always)]
    pub(super) fn look(&self, queue: &Ranking<T>) -> Sight<T> {
        let front = queue.front();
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

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        let Some(Pending { popped, pushes, .. }) = item.write_mut() else { return true };
        if pushes.len() > 1 {
            pushes.sort_unstable_by(|a, b| T::cmp(&b.get(), &a.get()));
        }
        if !pushes.is_empty() {
            commit.request_prepare();
        }
        (*popped == 0 && pushes.is_empty()) || commit.lock(&self.version).is_some()
    }

    #[inline]
    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        item.predicate().is_none_or(|known| {
            check.read(&self.version, || known.look(self)).is_some_and(|(sight, stamp)| {
                // SAFETY: the read is validated, and the operation that set a ceiling pinned.
                stamp == known.stamp || unsafe { known.holds(&sight) }
            })
        })
    }

    /// Makes every comparison that the commit needs.
    #[inline]
    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        let Some(pending) = item.write_mut().filter(|pending| !pending.pushes.is_empty()) else {
            return;
        };
        self.tidy();
        for (value, place) in pending.pushes.iter().zip(pending.ranks.iter_mut()) {
            let Some(rank) = self.rank_of(&value.get(), pending.popped) else { break };
            *place = rank;
            pending.ranked += 1;
        }
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        let Some(Pending { popped, pushes, ranks, ranked }) = item.write() else { return };
        if *popped > 0 {
            self.remove(*popped, commit);
        }
        if !pushes.is_empty() {
            self.add(&ranks[..*ranked], pushes.iter().map(|value| value.claim(commit)));
        }
    }
}
