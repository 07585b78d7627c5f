//! Scans, which depend on each leaf that they pass.

use std::cmp::Ordering;
use std::ops::{Bound, RangeBounds};

use sto_core::{TxResult, Txn};

use super::index::Typed;
use super::trie::{self, Edge, Place};
use super::{KeyEncoder, KeyPrefix, MasstreeKey, TMasstree};
use crate::map::ordered::{Cursor, End, Ordered, Ranged};
use crate::map::{Gap, Index};

/// One end of what a scan has left.
enum Limit<'tx> {
    Open,
    Given { key: KeyEncoder, after: bool },
    Passed(Place<'tx>),
}

impl Limit<'_> {
    #[inline(always)]
    fn of<Q: MasstreeKey + ?Sized>(bound: Bound<&Q>, end: End) -> Self {
        let (key, after) = match bound {
            Bound::Unbounded => return Self::Open,
            Bound::Included(key) => (key, end == End::Back),
            Bound::Excluded(key) => (key, end == End::Front),
        };
        Self::Given { key: KeyEncoder::of(key), after }
    }

    #[inline(always)]
    fn edge(&self, end: End) -> Option<Edge<'_>> {
        match self {
            Self::Open => None,
            Self::Given { key, after } => Some(Edge { code: key.code(), after: *after }),
            Self::Passed(place) => Some(Edge { code: place.code(), after: end == End::Front }),
        }
    }
}

/// The part of a map that a scan has yet to pass.
pub(super) struct Span<'tx, K, V> {
    map: &'tx TMasstree<K, V>,
    limits: [Limit<'tx>; 2],
    /// The limits' first slices, which settle most comparisons.
    heads: [u64; 2],
    front: trie::Cursor<'tx, true>,
    back: trie::Cursor<'tx, false>,
}

impl<'tx, K, V> Span<'tx, K, V> {
    #[inline(always)]
    fn new(map: &'tx TMasstree<K, V>, limits: [Limit<'tx>; 2]) -> Self {
        let head =
            |end: End, open| limits[end as usize].edge(end).map_or(open, |edge| edge.code.head);
        let heads = [head(End::Front, 0), head(End::Back, u64::MAX)];
        Self { map, limits, heads, front: trie::Cursor::new(), back: trie::Cursor::new() }
    }

    /// Moves the limit at `end` past `place`.
    #[inline(always)]
    fn pass(&mut self, end: End, place: Place<'tx>) {
        self.limits[end as usize] = Limit::Passed(place);
        self.heads[end as usize] = place.code().head;
    }

    #[inline(never)]
    fn step_far(&mut self, tx: &Txn<'tx>, end: End) -> TxResult<Option<Place<'tx>>>
    where
        TMasstree<K, V>: Index,
    {
        let (low, high) = (self.limits[0].edge(End::Front), self.limits[1].edge(End::Back));
        let (map, trie) = (self.map, (&self.map.trie, tx.guard()));
        let visit = |gap: &'tx Gap, stamp| gap.observe(tx, map, stamp, gap.topic());
        match end {
            End::Front => self.front.next(trie, low, high, visit),
            End::Back => self.back.next(trie, high, low, visit),
        }
    }

    #[inline]
    pub(super) fn starting_with<P>(map: &'tx TMasstree<K, V>, prefix: &P) -> Self
    where
        K: KeyPrefix<P>,
        P: MasstreeKey + ?Sized,
    {
        let mut start = KeyEncoder::of(prefix);
        if !K::PARTIAL {
            start.close();
        }
        let before = |key| Limit::Given { key, after: false };
        let end = start.successor().map_or(Limit::Open, before);
        Self::new(map, [before(start), end])
    }
}

impl<'tx, K, V> Cursor<'tx, TMasstree<K, V>> for Span<'tx, K, V>
where
    K: MasstreeKey + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    #[inline(always)]
    fn step(&mut self, tx: &Txn<'tx>, end: End) -> TxResult<Option<Typed<'tx, K, V>>> {
        let nearby = match end {
            End::Front => self.front.next_nearby(self.heads[1]),
            End::Back => self.back.next_nearby(self.heads[0]),
        };
        let place = if nearby.is_some() { nearby } else { self.step_far(tx, end)? };
        Ok(place.map(|place| {
            self.pass(end, place);
            // SAFETY: it is from this map's trie.
            unsafe { Typed::new(place) }
        }))
    }

    fn jump(&mut self, end: End, place: Typed<'tx, K, V>) -> bool {
        self.pass(end, place.0);
        match end {
            End::Front => self.front = trie::Cursor::new(),
            End::Back => self.back = trie::Cursor::new(),
        }
        let (low, high) = (self.limits[0].edge(End::Front), self.limits[1].edge(End::Back));
        low.zip(high).is_none_or(|(low, high)| low <= high)
    }

    #[inline(always)]
    fn with_key<R>(&self, _: End, place: Typed<'tx, K, V>, look: impl FnOnce(&K) -> R) -> R {
        look(&place.record().key)
    }

    #[inline(always)]
    fn key_ref(&self, _: &Txn<'tx>, _: End, place: Typed<'tx, K, V>) -> &'tx K {
        &place.record().key
    }
}

impl<K: MasstreeKey + Send + Sync + 'static, V: Send + Sync + 'static> Ordered for TMasstree<K, V> {
    #[inline]
    fn cursor<'tx>(&'tx self) -> impl Cursor<'tx, Self> {
        Span::new(self, [Limit::Open, Limit::Open])
    }

    #[inline]
    fn order(a: Typed<'_, K, V>, b: Typed<'_, K, V>) -> Ordering {
        a.0.code().cmp(&b.0.code())
    }
}

impl<K, V, Q> Ranged<Q> for TMasstree<K, V>
where
    K: MasstreeKey + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: MasstreeKey + ?Sized,
{
    #[inline]
    fn cursor_in<'tx, R: RangeBounds<Q>>(&'tx self, bounds: R) -> impl Cursor<'tx, Self> {
        let start = Limit::of(bounds.start_bound(), End::Front);
        let end = Limit::of(bounds.end_bound(), End::Back);
        if let (Some(start), Some(end)) = (start.edge(End::Front), end.edge(End::Back)) {
            assert!(start.code <= end.code, "the range's start is greater than its end");
            assert!(start <= end, "the range's start and end are equal, and both are excluded");
        }
        Span::new(self, [start, end])
    }
}
