//! Linking a record: into a leaf, after splitting it, or in a new layer below it.

use sto_core::Stamp;
use sto_core::sync::atomic::Ordering::Relaxed;

use super::heap::Ref;
use super::layer::Layer;
use super::link::Link;
use super::node::{BRANCH_SLOTS, Branch, LEAF_FULL, Leaf};
use super::path::{Ancestor, Ancestors, lock_ancestors};
use super::{Code, Place, Spot};
use crate::map::Gap;
use crate::map::wake::Moved;

/// Inserts in one direction that make a pattern, for which splits leave full nodes behind.
const RUN: i8 = (LEAF_FULL / 2) as i8;

pub(crate) struct Inserted<'a> {
    pub(crate) place: Place<'a>,
    /// The stamp that the spot's leaf was left at.
    pub(crate) stamp: Stamp,
    /// A new leaf that took over keys from that one. Others first saw it at [`Stamp::INITIAL`].
    pub(crate) born: Option<&'a Leaf>,
}

impl<'a> Spot<'a> {
    /// Links the record that `make` gives for `code`, which a search found missing here.
    ///
    /// If another writer is in the way, it does nothing and does not call `make`.
    #[inline]
    pub(crate) fn insert(
        &self,
        code: Code<'_>,
        moved: &Moved,
        make: impl FnOnce(&Gap) -> Place<'a>,
    ) -> Option<Inserted<'a>> {
        let leaf = self.leaf.get();
        let lock = leaf.version().try_lock_at(self.stamp)?;
        let (step, is_taken) = (code.step(self.layer.depth), self.link != Link::VACANT);
        let ancestors = if !is_taken && self.must_split(step.slice) {
            Some(lock_ancestors(self.layer, self.leaf, |branch| branch.len() < BRANCH_SLOTS)?)
        } else {
            None
        };
        let place = make(&leaf.gap);
        let slot = (step.slice, place.link().with_tag(step.rank));
        let born = if is_taken || ancestors.is_some() {
            moved.note(&leaf.gap);
            Some(ancestors.map_or_else(|| self.add_layer(place), |path| self.split(slot, path)))
        } else {
            leaf.insert_in_run(self.index, slot, leaf.run_at(self.index));
            None
        };
        Some(Inserted { place, stamp: lock.advance(0), born })
    }

    #[inline]
    fn must_split(&self, slice: u64) -> bool {
        let (len, slots) = (self.leaf.len(), &self.leaf.slots);
        len >= LEAF_FULL && (slots.slice(0) != slice || slots.slice(len - 1) != slice)
    }

    /// Moves the upper links to a new leaf, which it returns, and inserts `slot` in one of the two.
    #[cold]
    fn split(&self, slot: (u64, Link), ancestors: Ancestors<'a>) -> &'a Leaf {
        let (left, index) = (self.leaf, self.index);
        let (len, run, (low, high)) = (left.len(), left.run_at(index), left.fences());
        // Positions count the new link as if it were in already.
        let slice_at = |at: usize| match at.cmp(&index) {
            std::cmp::Ordering::Less => left.slots.slice(at),
            std::cmp::Ordering::Equal => slot.0,
            std::cmp::Ordering::Greater => left.slots.slice(at - 1),
        };
        let wanted = match run {
            RUN.. => index + 1,
            _ if run <= -RUN => index,
            _ => len.div_ceil(2),
        };
        let cut = (1..=len)
            .filter(|&at| slice_at(at - 1) != slice_at(at))
            .min_by_key(|at| at.abs_diff(wanted))
            .expect("a leaf with one slice is not split");
        // The slices between the halves go to the side that a run is about to bring them to.
        let last = if run <= -RUN && cut == index { slice_at(cut - 1) } else { slice_at(cut) - 1 };

        let (right, kept) = (Leaf::new(last + 1, high), cut - usize::from(index < cut));
        right.gap.inherit(&left.gap);
        left.slots.move_tail(kept, len, &right.slots);
        right.set_len(len - kept);
        left.set_len(kept);
        left.set_fences(low, last);
        left.run.store(0, Relaxed);
        if index < cut {
            left.insert_in_run(index, slot, run);
        } else {
            right.insert_in_run(index - kept, slot, run);
        }
        add_sibling(self.layer, ancestors, [left.into(), right.into()], last, run >= RUN);
        right.get()
    }

    /// Moves the record or the layer that is linked here to a new layer, at the depth where the new
    /// `record` parts from it. Returns the one leaf of that layer.
    #[cold]
    fn add_layer(&self, record: Place<'a>) -> &'a Leaf {
        let (code, from) = (record.code(), self.layer.depth + 1);
        // SAFETY: the link is in a leaf, and the thread is pinned.
        let (depth, old) = if let Some(below) = unsafe { self.link.layer() } {
            let depth = below.parting(code, from).expect("a search enters a layer that it can");
            (depth, (below.step(depth), self.link))
        } else {
            let rival = self.occupant(code).expect("a leaf links to layers and records").code();
            let depth = code.parting(rival, from);
            let step = rival.step(depth);
            (depth, (step, self.link.with_tag(step.rank)))
        };
        let (leaf, step) = (Leaf::new(0, u64::MAX), code.step(depth));
        leaf.gap.inherit(&self.leaf.gap);
        for (step, link) in [old, (step, record.link().with_tag(step.rank))] {
            leaf.insert(leaf.probe(step).0, (step.slice, link));
        }
        let layer = Layer::new(code, depth, leaf.into());
        self.leaf.slots.set(self.index, (code.slice(self.layer.depth), layer.into()));
        leaf.get()
    }
}

impl Leaf {
    /// The run that an insert at `index` would make.
    #[inline]
    fn run_at(&self, index: usize) -> i8 {
        let run = self.run.load(Relaxed);
        match index.wrapping_sub(self.last.load(Relaxed).into()) {
            0 => run.min(0).saturating_sub(1),
            1 => run.max(0).saturating_add(1),
            _ => 0,
        }
    }

    #[inline]
    fn insert_in_run(&self, index: usize, slot: (u64, Link), run: i8) {
        self.insert(index, slot);
        self.last.store(index as u8, Relaxed);
        self.run.store(run, Relaxed);
    }
}

/// Tells the branches above that a node is now two, of which the first takes slices up to `last`.
fn add_sibling(
    layer: Ref<'_, Layer>,
    ancestors: Ancestors<'_>,
    mut halves: [Link; 2],
    mut last: u64,
    ascending: bool,
) {
    let divide = |branch: &Branch, index: usize, [left, right]: [Link; 2], last: u64| {
        branch.slots.insert(branch.len(), index + 1, (branch.slots.slice(index), right));
        branch.slots.set(index, (last, left));
    };
    let mut placed = false;
    for &Ancestor { branch, index, .. } in &ancestors {
        placed = branch.len() < BRANCH_SLOTS;
        if placed {
            divide(&branch, index, halves, last);
            break;
        }
        let kept = if ascending { index.max(BRANCH_SLOTS / 2) } else { BRANCH_SLOTS / 2 };
        let (sibling, (middle, child)) = (Branch::new(), branch.slots.get(kept - 1));
        branch.slots.move_tail(kept, BRANCH_SLOTS, &sibling.slots);
        branch.slots.set(kept - 1, (u64::MAX, child));
        match index.checked_sub(kept) {
            Some(index) => divide(&sibling, index, halves, last),
            None => divide(&branch, index, halves, last),
        }
        (halves, last) = ([branch.into(), sibling.into()], middle);
    }
    if !placed {
        let root = Branch::new();
        divide(&root, 0, halves, last);
        layer.root.set(root.into());
    }
    for ancestor in ancestors {
        ancestor.lock.advance(0);
    }
}
