//! Walking the records in order, in either direction, while the trie changes.
//!
//! A cursor keeps its spot for as long as the leaf's stamp lasts, and otherwise searches again for the
//! last code that it passed. It moves between leaves by their fences, so leaves need no sibling links.

use std::cmp::Ordering;
use std::ops::ControlFlow::{self, Break, Continue};

use sto_core::{Guard, Stamp};

use super::code::Step;
use super::heap::Ref;
use super::link::{AFTER, LONG};
use super::node::Layer;
use super::{Code, Place, Spot, Trie};
use crate::map::Gap;
use crate::memory::prefetch;

/// How many records ahead of the cursor are being fetched.
const LOOKAHEAD: usize = 6;
/// The deepest layer in which a cursor works out that the next leaf is past its end, which takes time
/// in proportion to the depth. Further down it visits that leaf.
const DEEPEST_SHORTCUT: usize = 32;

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

    /// The edge's step in `layer`, if it has the layer's prefix.
    fn step_in(self, mut layer: Ref<'_, Layer>) -> Option<Step> {
        let depth = layer.depth;
        if depth > DEEPEST_SHORTCUT || (depth > 0 && self.code.len <= 8 * depth) {
            return None;
        }
        while let Some(parent) = layer.parent() {
            if layer.slice != self.code.slice(parent.depth) {
                return None;
            }
            layer = parent;
        }
        Some(self.code.step(depth))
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
                Err(Some(spot)) => match Self::leave(spot, end) {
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
        let occupant = spot.occupant(start.code);
        spot.index += usize::from(occupant.is_some_and(|place| start.is_above(place.code())));
        Some(spot)
    }

    /// The spot in the layer just ahead, or else in the next leaf, or none if the trie has changed.
    /// It breaks if all that is left is past `end`.
    fn leave(spot: &Spot<'a>, end: Option<Edge<'_>>) -> ControlFlow<(), Option<Spot<'a>>> {
        let &Spot { layer, leaf, stamp, index, .. } = spot;
        let ((slice, link), (low, high)) = (leaf.slots.get(Self::ahead(index, 0)), leaf.fences());
        if !leaf.version().is_still(stamp) {
            return Continue(None);
        }
        // Rank `LONG` is just below a layer's link, and `AFTER` just above it.
        let (near_side, far_side) = if FORWARD { (LONG, AFTER) } else { (AFTER, LONG) };
        let next_slice = if FORWARD { high.checked_add(1) } else { low.checked_sub(1) };
        // SAFETY: the link was in a leaf while the thread was pinned.
        let below = unsafe { link.layer() };
        let (layer, step) = match (below, next_slice, layer.parent()) {
            (Some(_), _, _) => (layer, Step { slice, rank: near_side }),
            (None, Some(slice), _) => (layer, Step { slice, rank: Self::FIRST_RANK }),
            (None, None, Some(parent)) => (parent, Step { slice: layer.slice, rank: far_side }),
            (None, None, None) => return Break(()),
        };
        if end.and_then(|end| end.step_in(layer)).is_some_and(|end| (step > end) == FORWARD) {
            return Break(());
        }
        Continue(match below {
            Some(below) => Spot::find(below, Self::ENTRANCE),
            None => Spot::find(layer, step),
        })
    }
}
