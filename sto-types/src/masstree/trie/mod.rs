//! The concurrent structure: a trie of B+ trees over 8-byte slices. It knows nothing of transactions.
//!
//! - Readers lock nothing and validate only the leaf. Branches are hints: a leaf knows its own
//!   interval, so a reader that a writer misled notices there and starts again.
//! - A leaf's version advances whenever its links or its interval change.
//! - A writer locks each node that it changes, at the stamp at which it read it. If it cannot, it
//!   releases them all and starts again, so there is no deadlock. It locks leaves from left to
//!   right and then upwards, so of two that meet, one goes on.
//! - Codes that share a slice and both go on move to a layer below, at the depth where they part.
//!   A code that parts from a layer's prefix sooner is missing in the leaf that links to the layer.
//! - A leaf that is emptied is unlinked, with the branches and layers that held nothing else.
//! - Nothing recurses, since a trie may be as deep as the longest prefix that two keys share.

#[cfg(feature = "testkit")]
mod audit;
mod build;
mod code;
mod cursor;
mod drain;
mod heap;
mod insert;
mod layer;
mod link;
mod node;
mod path;
mod record;
mod remove;

use sto_core::{Backoff, Guard, Stamp};

pub(crate) use code::Code;
use code::Step;
pub(crate) use cursor::{Cursor, Edge};
pub(crate) use drain::Drain;
use heap::Ref;
pub(crate) use insert::Inserted;
use layer::Layer;
use link::{LONG, Link};
use node::Leaf;
pub(crate) use record::{Owned, Place, Record};

use crate::map::wake::Moved;

/// Its owner must [`drain`](Self::drain) it, since only that knows the records' type.
pub(crate) struct Trie {
    top: Ref<'static, Layer>,
    /// The leaves that have given keys to others.
    pub(crate) moved: Moved,
}

// SAFETY: nodes are changed only through atomics, and the owner answers for the records.
unsafe impl Send for Trie {}
// SAFETY: as for `Send`.
unsafe impl Sync for Trie {}

/// Where a step is or would be in a leaf, as of one stamp.
#[derive(Clone, Copy)]
pub(crate) struct Spot<'a> {
    layer: Ref<'a, Layer>,
    pub(crate) leaf: Ref<'a, Leaf>,
    pub(crate) stamp: Stamp,
    index: usize,
    /// What is at that step, or [`Link::VACANT`].
    link: Link,
}

impl<'a> Spot<'a> {
    /// Finds `step` in `layer`. `None` means that the layer has been unlinked.
    #[inline]
    fn find(layer: Ref<'a, Layer>, step: Step) -> Option<Self> {
        let mut backoff = Backoff::new();
        loop {
            if let Some(spot) = Self::try_find(layer, step) {
                return Some(spot);
            } else if layer.root.get() == Link::VACANT {
                return None;
            }
            backoff.snooze();
        }
    }

    /// Like `find`, but it gives up if a writer is in the way.
    #[inline(always)]
    fn try_find(layer: Ref<'a, Layer>, step: Step) -> Option<Self> {
        let leaf = layer.descend(step.slice)?;
        let stamp = leaf.version().try_stamp()?;
        let (index, link) = leaf.probe(step);
        let hit = link != Link::VACANT && link.tag().min(LONG) == step.rank;
        let link = if hit { link } else { Link::VACANT };
        ((hit || leaf.covers(step.slice, stamp)) && leaf.version().is_still(stamp))
            .then_some(Self { layer, leaf, stamp, index, link })
    }

    /// The record that a search for `code` ended at. A long one may differ after this layer's slice.
    #[inline(always)]
    fn occupant(&self, code: Code<'_>) -> Option<Place<'a>> {
        // SAFETY: the link was in a leaf during `'a`, beside the code's slice.
        (self.link.tag() <= LONG)
            .then(|| unsafe { Place::new(self.link, code.head, self.layer.depth) })
    }

    /// The record of `code`, which this is the result of a search for.
    #[inline(always)]
    pub(crate) fn record(&self, code: Code<'_>) -> Option<Place<'a>> {
        self.occupant(code).filter(|place| self.link.tag() < LONG || place.code() == code)
    }
}

impl Trie {
    pub(crate) fn new() -> Self {
        Self { top: Layer::top(Leaf::new(0, u64::MAX).into()), moved: Moved::default() }
    }

    /// Where `code` is or would be, in the deepest layer that there is for it.
    #[inline(never)]
    pub(crate) fn search<'a>(&'a self, code: Code<'_>, _: &'a Guard) -> Spot<'a> {
        let mut layer = self.top;
        loop {
            layer = match Spot::find(layer, code.step(layer.depth)) {
                // SAFETY: the link was in a leaf while the thread was pinned.
                Some(spot) => match unsafe { spot.link.layer() } {
                    Some(below) if below.parting(code, layer.depth + 1).is_none() => below,
                    _ => return spot,
                },
                None => self.top,
            };
        }
    }

    /// The spot of the link to `layer`, which is not the top. `None` means that it has been unlinked.
    fn link_to<'a>(&'a self, layer: Ref<'a, Layer>) -> Option<Spot<'a>> {
        let mut above = self.top;
        while above.depth < layer.depth {
            let spot = Spot::find(above, layer.step(above.depth))?;
            if spot.link == layer.into() {
                return Some(spot);
            }
            // SAFETY: the link was in a leaf while the thread was pinned, as it is to have `layer`.
            above = unsafe { spot.link.layer() }?;
        }
        None
    }

    /// The record of `code`, or else the leaf that lacks it and the stamp at which it did.
    #[inline(always)]
    pub(crate) fn get<'a>(
        &'a self,
        code: Code<'_>,
        guard: &'a Guard,
    ) -> Result<Place<'a>, (&'a Leaf, Stamp)> {
        if code.is_short()
            && let Some(spot) = Spot::try_find(self.top, code.step(0))
        {
            if spot.link == Link::VACANT {
                return Err((spot.leaf.get(), spot.stamp));
            }
            // SAFETY: the link was in a leaf of the top layer while the thread was pinned, and its
            // tag is a short code's length.
            return Ok(unsafe { Place::new(spot.link, code.head, 0) });
        }
        let spot = self.search(code, guard);
        spot.record(code).ok_or((spot.leaf.get(), spot.stamp))
    }
}
