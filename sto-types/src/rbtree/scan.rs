//! Walks over a range of keys, which observe each gap that they cross.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::marker::PhantomData;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::{RangeBounds, RangeFull};

use sto_core::{Guard, TxResult, Txn};

use super::TRBTree;
use super::node::{NodeRef, Side};
use super::tree::Span;
use crate::map::Index;
use crate::map::ordered::{Cursor, End, Ordered, Ranged};

struct Walk<'tx, K, V, Q: ?Sized, R> {
    map: &'tx TRBTree<K, V>,
    bounds: R,
    /// The last node that each [`End`] gave.
    reached: [Option<NodeRef<'tx, K, V>>; 2],
    /// Whether that was the last key that the bounds allow, so that no gap beyond it matters.
    finished: bool,
    key: PhantomData<fn(&Q)>,
}

/// Refuses the ranges that `BTreeMap` does.
#[inline]
#[track_caller]
fn check_bounds<Q: Ord + ?Sized>(start: Bound<&Q>, end: Bound<&Q>) {
    match (start, end) {
        (Excluded(start), Excluded(end)) if start == end => {
            panic!("the range's start and end are equal, and both are excluded")
        }
        (Included(start) | Excluded(start), Included(end) | Excluded(end)) if start > end => {
            panic!("the range's start is greater than its end")
        }
        _ => {}
    }
}

/// The way that a walk from `end` goes.
#[inline(always)]
fn heading(end: End) -> Side {
    if end == End::Front { Side::Right } else { Side::Left }
}

/// `Less` if a walk from `end` meets `a` before `b`.
#[inline(always)]
fn order_from<Q: Ord + ?Sized>(end: End, a: &Q, b: &Q) -> Ordering {
    if end == End::Front { a.cmp(b) } else { b.cmp(a) }
}

impl<'tx, K, V, Q, R> Walk<'tx, K, V, Q, R>
where
    K: Borrow<Q> + Ord + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    #[inline]
    fn new(map: &'tx TRBTree<K, V>, bounds: R) -> Self {
        Self { map, bounds, reached: [None; 2], finished: false, key: PhantomData }
    }

    /// Where a walk from `end` starts, and where it stops.
    #[inline(always)]
    fn course(&self, end: End) -> (Bound<&Q>, Bound<&Q>) {
        let (low, high) = (self.bounds.start_bound(), self.bounds.end_bound());
        if end == End::Front { (low, high) } else { (high, low) }
    }

    /// The span next to where an unlinked node was, unless the tree changes meanwhile.
    #[cold]
    fn beyond(
        &self,
        gone: NodeRef<'tx, K, V>,
        side: Side,
        guard: &'tx Guard,
    ) -> Option<Span<'tx, K, V>> {
        match self.map.tree.search::<K>(&gone.key, guard) {
            Ok(again) => self.map.tree.span_beside(Some(again), side, guard),
            Err(span) => Some(span),
        }
    }

    /// The next node from `end`, which may lie beyond the range.
    #[inline]
    fn advance(&self, tx: &Txn<'tx>, end: End) -> TxResult<Option<NodeRef<'tx, K, V>>> {
        let (map, guard, side) = (self.map, tx.guard(), heading(end));
        loop {
            let span = match (self.reached[end as usize], self.course(end).0) {
                // The transaction depends on the node that it stands on, or on the gap before it.
                (from @ Some(_), _) | (from @ None, Unbounded) => {
                    match (map.tree.span_beside(from, side, guard), from) {
                        (Some(span), _) => span,
                        // A snapshot may stand on a placeholder that has been swept.
                        (None, Some(from)) if tx.is_snapshot() => {
                            match self.beyond(from, side, guard) {
                                Some(span) => span,
                                None => continue,
                            }
                        }
                        (None, _) => return Err(tx.conflict(map)),
                    }
                }
                (None, start @ (Included(key) | Excluded(key))) => {
                    match map.tree.search(key, guard) {
                        Err(span) => span,
                        Ok(node) => {
                            if matches!(start, Included(_))
                                && node.get().entry.get(tx, map)?.is_some()
                            {
                                return Ok(Some(node));
                            }
                            // If its entry is dead, this gap changes before the key can come back.
                            match map.tree.span_beside(Some(node), side, guard) {
                                Some(span) => span,
                                None => continue,
                            }
                        }
                    }
                }
            };
            match span.ends[side as usize] {
                // Otherwise whoever unlinked it would abort this transaction.
                Some(dead) if dead.entry.is_dead() => map.unlink(dead, guard),
                next => return map.observe(tx, &span).map(|()| next),
            }
        }
    }
}

impl<'tx, K, V, Q, R> Cursor<'tx, TRBTree<K, V>> for Walk<'tx, K, V, Q, R>
where
    K: Borrow<Q> + Ord + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    #[inline]
    fn step(&mut self, tx: &Txn<'tx>, end: End) -> TxResult<Option<NodeRef<'tx, K, V>>> {
        if self.finished {
            return Ok(None);
        }
        Ok(self.advance(tx, end)?.filter(|&node| self.jump(end, node)))
    }

    #[inline]
    fn jump(&mut self, end: End, node: NodeRef<'tx, K, V>) -> bool {
        // By key, since the other end's node may be unlinked by now.
        let stop = match self.reached[1 - end as usize] {
            Some(other) => Excluded(other.get().key.borrow()),
            None => self.course(end).1,
        };
        let order = |limit| order_from(end, node.key.borrow(), limit);
        self.finished = match stop {
            Unbounded => false,
            Excluded(limit) if order(limit).is_lt() => false,
            Excluded(_) => return false,
            Included(limit) => match order(limit) {
                Ordering::Greater => return false,
                order => order.is_eq(),
            },
        };
        self.reached[end as usize] = Some(node);
        true
    }

    #[inline(always)]
    fn with_key<T>(&self, _: End, node: NodeRef<'tx, K, V>, look: impl FnOnce(&K) -> T) -> T {
        look(&node.key)
    }

    #[inline(always)]
    fn key_ref(&self, _: &Txn<'tx>, _: End, node: NodeRef<'tx, K, V>) -> &'tx K {
        &node.get().key
    }
}

impl<K, V, Q> Ranged<Q> for TRBTree<K, V>
where
    K: Borrow<Q> + Ord + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
{
    #[inline]
    fn cursor_in<'tx, R: RangeBounds<Q>>(&'tx self, bounds: R) -> impl Cursor<'tx, Self> {
        check_bounds(bounds.start_bound(), bounds.end_bound());
        Walk::new(self, bounds)
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> Ordered for TRBTree<K, V> {
    #[inline]
    fn cursor<'tx>(&'tx self) -> impl Cursor<'tx, Self> {
        Walk::<K, V, K, RangeFull>::new(self, ..)
    }

    #[inline]
    fn order(a: NodeRef<'_, K, V>, b: NodeRef<'_, K, V>) -> Ordering {
        a.key.cmp(&b.key)
    }
}
