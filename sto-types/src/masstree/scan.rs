//! Scans, which depend on each leaf that they pass.

use std::ops::{Bound, RangeBounds};

use sto_core::{Commit, TItem, TObject, TxResult, Txn};

use super::index::Typed;
use super::trie::{self, Code, Edge, Place};
use super::{KeyEncoder, KeyPrefix, MasstreeKey, TMasstree};
use crate::map::ordered::{Cursor, End, Ordered, Ranged};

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
    front: trie::Cursor<'tx, true>,
    back: trie::Cursor<'tx, false>,
}

impl<'tx, K, V> Span<'tx, K, V> {
    #[inline(always)]
    fn new(map: &'tx TMasstree<K, V>, limits: [Limit<'tx>; 2]) -> Self {
        Self { map, limits, front: trie::Cursor::new(), back: trie::Cursor::new() }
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
        let (map, [low, high]) = (self.map, &self.limits);
        let (low, high) = (|| low.edge(End::Front), || high.edge(End::Back));
        let visit = |gap: &'tx crate::map::Gap, stamp| gap.observe(tx, map, stamp);
        let trie = (&map.trie, tx.guard());
        let place = match end {
            End::Front => self.front.next(trie, low, high(), visit)?,
            End::Back => self.back.next(trie, high, low(), visit)?,
        };
        Ok(place.map(|place| {
            self.limits[end as usize] = Limit::Passed(place);
            // SAFETY: it is from this map's trie.
            unsafe { Typed::new(place) }
        }))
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
    fn cursor_past_pops<'tx>(&'tx self, tx: &Txn<'tx>, end: End) -> impl Cursor<'tx, Self> {
        let mut limits = [Limit::Open, Limit::Open];
        limits[end as usize] = self.pops.get(tx)[end as usize].map_or(Limit::Open, Limit::Passed);
        Span::new(self, limits)
    }

    #[inline]
    fn popped<'tx>(&'tx self, tx: &Txn<'tx>, end: End, place: Self::Place<'tx>) {
        let mut last = self.pops.get(tx);
        last[end as usize] = Some(place.0);
        self.pops.set(tx, last);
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

/// The record that a transaction last popped from each end, so that the next pop starts there.
///
/// They are kept as a write, so that a rollback restores them.
#[derive(Default)]
pub(super) struct Pops {
    /// Gives each map's an address of its own.
    _byte: u8,
}

type Popped<'tx> = [Option<Place<'tx>>; 2];

impl Pops {
    #[inline]
    fn get<'tx>(&'tx self, tx: &Txn<'tx>) -> Popped<'tx> {
        tx.find(self, &()).and_then(|item| item.write()).unwrap_or_default()
    }

    #[inline]
    fn set<'tx>(&'tx self, tx: &Txn<'tx>, last: Popped<'tx>) {
        // SAFETY: only a lifetime changes, and `get` gives it back within the same attempt.
        tx.item(self, ())
            .set_write(unsafe { std::mem::transmute::<Popped<'tx>, Popped<'_>>(last) });
    }

    /// Forgets the pops that went past `code`, which the transaction may be about to make present.
    #[inline]
    pub(super) fn before_writing<'tx>(&'tx self, tx: &Txn<'tx>, code: Code<'_>) {
        if let [front, back] = self.get(tx)
            && (front.is_some() || back.is_some())
        {
            let front = front.filter(|front| front.code() < code);
            self.set(tx, [front, back.filter(|back| code < back.code())]);
        }
    }
}

impl TObject for Pops {
    type Key = ();
    type Write = Popped<'static>;
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
