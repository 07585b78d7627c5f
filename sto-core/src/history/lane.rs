//! The chains of records whose stamps fall in one lane.
//!
//! Commits file chains under ever later stamps, so a sorted vector takes them at its end. A chain that
//! leaves is only emptied, and the vector is compacted when half of it is empty.

use std::ops::Range;

use smallvec::SmallVec;

use super::old::Old;
use crate::sync::prefetch;

/// The value that was current from the stamp `from` until the stamp `until`.
pub(super) struct Record {
    pub(super) from: u64,
    pub(super) until: u64,
    pub(super) value: Old,
}

/// Oldest first.
pub(super) type Chain = SmallVec<[Record; 1]>;

/// A search ends among this many stamps on either side of its estimate.
const NEAR: usize = 8;
/// How many estimates it makes before it bisects the whole lane instead.
const ESTIMATES: usize = 4;

#[derive(Default)]
pub(super) struct Lane {
    /// Sorted. They lie apart from their chains, so that a search touches few cache lines.
    stamps: Vec<u64>,
    chains: Vec<Chain>,
    /// How many of the chains are empty.
    vacant: usize,
}

/// The place of the first of the sorted `stamps` that is `wanted` or later.
///
/// Stamps are spread about evenly, so their spacing tells where to look. Bisection would miss the cache
/// at most steps, since another thread has just written them.
fn place_of(stamps: &[u64], wanted: u64) -> usize {
    let spacing = match *stamps {
        [.., last] if last < wanted => return stamps.len(),
        [first, .., last] if first < wanted => ((last - first) / stamps.len() as u64).max(1),
        _ => return 0,
    };
    let bisect = |stamps: &[u64]| stamps.partition_point(|&stamp| stamp < wanted);
    let (mut at, last) = (0_usize, stamps.len() - 1);
    for _ in 0..ESTIMATES {
        let distance = (wanted.abs_diff(stamps[at]) / spacing).min(last as u64) as usize;
        at =
            if stamps[at] < wanted { last.min(at + distance) } else { at.saturating_sub(distance) };
        let (low, high) = (at.saturating_sub(NEAR), last.min(at + NEAR));
        if distance < 4 * NEAR && stamps[low] < wanted && wanted <= stamps[high] {
            return low + bisect(&stamps[low..high]);
        }
    }
    bisect(stamps)
}

impl Lane {
    #[cfg(not(loom))]
    pub(super) const fn new() -> Self {
        Self { stamps: Vec::new(), chains: Vec::new(), vacant: 0 }
    }

    fn chain(&mut self, stamp: u64) -> Option<&mut Chain> {
        let place = place_of(&self.stamps, stamp);
        let chain = (self.stamps.get(place) == Some(&stamp)).then(|| &mut self.chains[place]);
        chain.filter(|chain| !chain.is_empty())
    }

    /// The records that are filed under `stamp`.
    pub(super) fn records(&mut self, stamp: u64) -> &mut [Record] {
        self.chain(stamp).map_or(&mut [], |chain| chain)
    }

    fn file(&mut self, stamp: u64, chain: Chain) {
        let place = place_of(&self.stamps, stamp);
        self.stamps.insert(place, stamp);
        self.chains.insert(place, chain);
        // Otherwise the next commit's unlock would wait for its stores to miss the cache.
        prefetch(self.stamps.as_ptr().wrapping_add(place + NEAR));
        prefetch(self.chains.as_ptr().wrapping_add(place + 3));
    }

    /// Adds a record to the chain under the stamp at which its value ends.
    pub(super) fn add(&mut self, record: Record) {
        match self.chain(record.until) {
            Some(chain) => chain.push(record),
            None => self.file(record.until, Chain::from_buf([record])),
        }
    }

    /// Moves a chain to a new stamp, which has none.
    pub(super) fn refile(&mut self, from: u64, to: u64) {
        if let Some(chain) = self.chain(from).map(std::mem::take) {
            self.file(to, chain);
            self.vacate(1);
        }
    }

    /// The stamp of the chain that comes `count` places after `start`.
    pub(super) fn stamp_after(&self, start: u64, count: usize) -> Option<u64> {
        self.stamps.get(place_of(&self.stamps, start) + count).copied()
    }

    /// Lets `sift` take records out of each chain that is filed under these stamps.
    pub(super) fn sift(&mut self, stamps: Range<u64>, mut sift: impl FnMut(&mut Chain)) {
        let places = place_of(&self.stamps, stamps.start)..place_of(&self.stamps, stamps.end);
        let mut emptied = 0;
        for chain in self.chains[places].iter_mut().filter(|chain| !chain.is_empty()) {
            sift(chain);
            emptied += usize::from(chain.is_empty());
        }
        self.vacate(emptied);
    }

    fn vacate(&mut self, count: usize) {
        self.vacant += count;
        if 2 * self.vacant > self.chains.len() {
            let mut chains = self.chains.iter();
            self.stamps.retain(|_| chains.next().is_some_and(|chain| !chain.is_empty()));
            self.chains.retain(|chain| !chain.is_empty());
            self.stamps.shrink_to(4 * self.stamps.len());
            self.chains.shrink_to(4 * self.chains.len());
            self.vacant = 0;
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_search_agrees_with_bisection_however_the_stamps_are_spread() {
        let spreads: [fn(u64) -> u64; 4] =
            [|n| 7 * n, |n| n * n * n, |n| n / 3, |n| n + ((n / 100) << 40)];
        for (spread, len) in spreads.into_iter().flat_map(|it| [0, 1, 2, 9, 500].map(|n| (it, n))) {
            let stamps = Vec::from_iter((1..=len).map(spread));
            let around = stamps.iter().flat_map(|&it| [it.saturating_sub(1), it, it + 1]);
            for wanted in around.chain([0, u64::MAX]) {
                assert_eq!(place_of(&stamps, wanted), stamps.partition_point(|&it| it < wanted));
            }
        }
    }
}
