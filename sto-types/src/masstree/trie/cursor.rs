//! Walking the records in order, in either direction, while the trie changes.
//!
//! A cursor keeps its spot for as long as the leaf's stamp lasts, and otherwise searches again for the
//! last code that it passed. It moves between leaves by their fences, so leaves need no sibling links.

use std::cmp::Ordering;
use std::ops::ControlFlow::{self, Break, Continue};

use sto_core::{Guard, Stamp};

use super::code::Step;
use super::link::{AFTER, LONG};
use super::{Code, Place, Spot, Trie};
use crate::map::Gap;
use crate::memory::prefetch;

/// How many records ahead of the cursor are being fetched.
const LOOKAHEAD: usize = 6;

/// A point between codes: just before `code`, or just after it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Edge<'a> {
    pub(crate) code: Code<'a>,
    pub(crate) after: bool,
}

impl Edge<'_> {
    #[inline(always)]
    fn is_above(self, code: Code<'_>) -> bool {
        match code.cmp(&self.code) {
            Ordering::Equal => self.after,
            order => order.is_lt(),
        }
    }
}

/// One end of a scan. The index of its spot is between two links.
pub(crate) struct Cursor<'a, const FORWARD: bool> {
    spot: Option<Spot<'a>>,
}

impl<'a, const FORWARD: bool> Cursor<'a, FORWARD> {
    /// Before all of a slice's links, in the direction of travel.
    const FIRST_RANK: usize = if FORWARD { 0 } else { AFTER };
    /// Where the cursor enters a layer.
    const ENTRANCE: Step =
        Step { slice: if FORWARD { 0 } else { u64::MAX }, rank: Self::FIRST_RANK };

    #[inline]
    pub(crate) fn new() -> Self {
        Self { spot: None }
    }

    /// The next record, if it is in the same leaf and its head is short of `end`. Most are.
    #[inline(always)]
    pub(crate) fn next_nearby(&mut self, end: u64) -> Option<Place<'a>> {
        let place = self.peek().ok()?;
        let head = place.code().head;
        (if FORWARD { head < end } else { head > end }).then(|| self.pass(place))
    }

    /// The next record, unless it is past `end`. `start` is the edge past the last one returned.
    ///
    /// It shows `visit` each leaf's gap and stamp before it relies on the leaf's links.
    #[inline(always)]
    pub(crate) fn next<E>(
        &mut self,
        (trie, guard): (&'a Trie, &'a Guard),
        start: Option<Edge<'_>>,
        end: Option<Edge<'_>>,
        mut visit: impl FnMut(&'a Gap, Stamp) -> Result<(), E>,
    ) -> Result<Option<Place<'a>>, E> {
        loop {
            self.spot = match self.peek() {
                Ok(place) => {
                    let within = end.is_none_or(|end| end.is_above(place.code()) == FORWARD);
                    return Ok(within.then(|| self.pass(place)));
                }
                Err(None) => Self::seek(trie, guard, start),
                Err(Some(spot)) => match Self::leave(trie, spot, end) {
                    Continue(spot) => spot,
                    Break(()) => return Ok(None),
                },
            };
            if let Some(Spot { leaf, stamp, index, .. }) = self.spot {
                (0..LOOKAHEAD).for_each(|n| prefetch(leaf.slots.get(Self::ahead(index, n)).1.0));
                visit(&leaf.get().gap, stamp)?;
            }
        }
    }

    /// The record just ahead. If there is none, it gives the spot, unless that is stale.
    #[inline(always)]
    fn peek(&self) -> Result<Place<'a>, Option<&Spot<'a>>> {
        let spot = self.spot.as_ref().ok_or(None)?;
        let (slice, link) = spot.leaf.slots.get(Self::ahead(spot.index, 0));
        if !spot.leaf.version().is_still(spot.stamp) {
            Err(None)
        } else if link.tag() > LONG {
            Err(Some(spot))
        } else {
            // SAFETY: the link was beside that slice in a leaf while the thread was pinned.
            Ok(unsafe { Place::new(link, slice, spot.layer.depth) })
        }
    }

    /// Moves past the record that `peek` gave.
    #[inline(always)]
    fn pass(&mut self, place: Place<'a>) -> Place<'a> {
        if let Some(Spot { leaf, index, .. }) = &mut self.spot {
            prefetch(leaf.slots.get(Self::ahead(*index, LOOKAHEAD)).1.0);
            *index = if FORWARD { *index + 1 } else { *index - 1 };
        }
        place
    }

    /// The index of the link that comes after `skipped` others. It is out of range if there is none.
    #[inline(always)]
    fn ahead(index: usize, skipped: usize) -> usize {
        if FORWARD { index + skipped } else { index.wrapping_sub(skipped + 1) }
    }

    fn seek(trie: &'a Trie, guard: &'a Guard, start: Option<Edge<'_>>) -> Option<Spot<'a>> {
        let Some(start) = start else {
            return Spot::find(trie.top, Self::ENTRANCE);
        };
        let mut spot = trie.search(start.code, guard);
        // SAFETY: the link was in a leaf while the thread was pinned.
        let is_above = match unsafe { spot.link.layer() } {
            Some(below) => below.locate(start.code).is_gt(),
            None => spot.occupant(start.code).is_some_and(|place| start.is_above(place.code())),
        };
        spot.index += usize::from(is_above);
        Some(spot)
    }

    /// The first slice past a leaf with these fences.
    #[inline(always)]
    fn beyond((low, high): (u64, u64)) -> Option<u64> {
        if FORWARD { high.checked_add(1) } else { low.checked_sub(1) }
    }

    /// Starts to fetch a leaf's records and the next leaf. A scan that has left one leaf is likely long.
    fn fetch_ahead(spot: &Spot<'a>) {
        // Under loom these loads would only multiply the schedules.
        if cfg!(loom) {
            return;
        }
        (0..spot.leaf.len())
            .for_each(|n| prefetch(spot.leaf.slots.get(Self::ahead(spot.index, n)).1.0));
        if let Some(slice) = Self::beyond(spot.leaf.fences()) {
            spot.layer.descend(slice);
        }
    }

    /// The spot in the layer just ahead, or else in the next leaf, or none if the trie has changed.
    /// It breaks if all that is left is past `end`.
    fn leave(
        trie: &'a Trie,
        spot: &Spot<'a>,
        end: Option<Edge<'_>>,
    ) -> ControlFlow<(), Option<Spot<'a>>> {
        let &Spot { layer, leaf, stamp, index, .. } = spot;
        let ((_, link), fences) = (leaf.slots.get(Self::ahead(index, 0)), leaf.fences());
        if !leaf.version().is_still(stamp) {
            return Continue(None);
        }
        let behind = if FORWARD { Ordering::Less } else { Ordering::Greater };
        // SAFETY: the link was in a leaf while the thread was pinned.
        if let Some(below) = unsafe { link.layer() } {
            if end.is_some_and(|end| below.locate(end.code) == behind) {
                return Break(());
            }
            return Continue(Spot::find(below, Self::ENTRANCE));
        }
        let end_inside = end.filter(|end| layer.locate(end.code).is_eq());
        if let Some(slice) = Self::beyond(fences) {
            let step = Step { slice, rank: Self::FIRST_RANK };
            if end_inside.is_some_and(|end| (step > end.code.step(layer.depth)) == FORWARD) {
                return Break(());
            }
            return Continue(Spot::find(layer, step).inspect(Self::fetch_ahead));
        }
        if layer.depth == 0 || end_inside.is_some() {
            return Break(());
        }
        let past = |above: Spot<'a>| Spot { index: above.index + usize::from(FORWARD), ..above };
        Continue(trie.link_to(layer).map(past))
    }
}
