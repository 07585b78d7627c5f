//! Unlinking a record, and the leaves, branches and layers that this empties.

use sto_core::{Backoff, Guard, VersionGuard};

use super::code::Step;
use super::heap::Ref;
use super::layer::Layer;
use super::link::Link;
use super::node::{DEAD, Leaf};
use super::path::{lock_ancestors, looks_last};
use super::{Place, Spot, Trie};
use crate::map::Gap;
use crate::map::wake::Moved;

impl Trie {
    /// Unlinks this very record, having shown its gap to `bury`, unless that is done already.
    ///
    /// Returns whether it did, and then the caller must retire the record.
    #[inline]
    pub(crate) fn remove(&self, place: Place<'_>, guard: &Guard, bury: impl FnOnce(&Gap)) -> bool {
        let code = place.code();
        loop {
            let spot = self.search(code, guard);
            if spot.link.address::<()>() != place.link().address() {
                return false;
            } else if let Some(lock) = spot.lock() {
                bury(&spot.leaf.gap);
                if spot.take_out(lock) {
                    prune(self, spot.layer, code.slice(spot.layer.depth), guard);
                }
                return true;
            }
        }
    }
}

impl<'a> Spot<'a> {
    #[inline]
    fn lock(&self) -> Option<VersionGuard<'a>> {
        self.leaf.get().version().try_lock_at(self.stamp)
    }

    /// Removes the link here, and says whether that emptied the leaf.
    #[inline]
    fn take_out(&self, lock: VersionGuard<'_>) -> bool {
        let len = self.leaf.len();
        self.leaf.slots.remove(len, self.index);
        self.leaf.set_len(len - 1);
        lock.advance(0);
        len == 1
    }
}

/// Unlinks the leaf for `slice` for as long as it is empty, and so on upwards.
///
/// Whoever empties a leaf calls this, and a leaf's slices only ever pass to another, so none is missed.
#[cold]
fn prune<'a>(trie: &'a Trie, mut layer: Ref<'a, Layer>, mut slice: u64, guard: &'a Guard) {
    let mut backoff = Backoff::new();
    while let Some(spot) = Spot::find(layer, Step { slice, rank: 0 }) {
        let is_root = layer.root.get() == spot.leaf.into();
        if spot.leaf.len() > 0 || (is_root && layer.depth == 0) {
            return;
        }
        let done = if is_root {
            unlink_layer(trie, spot, guard).map(|parent| {
                (layer, slice, backoff) = (parent, layer.step(parent.depth).slice, Backoff::new());
            })
        } else {
            let unlinked = unlink_leaf(spot, &trie.moved, guard);
            shorten(layer, guard);
            unlinked
        };
        if done.is_none() {
            backoff.snooze();
        }
    }
}

/// Unlinks a layer whose root is the empty leaf at `spot`, and returns the layer that linked to it.
/// `None` means that a writer was in the way.
fn unlink_layer<'a>(trie: &'a Trie, spot: Spot<'a>, guard: &'a Guard) -> Option<Ref<'a, Layer>> {
    let (layer, leaf) = (spot.layer, spot.leaf);
    let above = trie.link_to(layer)?;
    let (lock, above_lock) = (spot.lock()?, above.lock()?);
    debug_assert!(layer.root.get() == leaf.into());
    trie.moved.note(&leaf.gap);
    above.leaf.gap.inherit(&leaf.gap);
    layer.root.set(Link::VACANT);
    above.take_out(above_lock);
    lock.advance(DEAD);
    // SAFETY: the only links to them were removed above, under their locks.
    unsafe {
        leaf.retire(guard);
        layer.retire_layer(guard);
    }
    Some(above.layer)
}

/// Unlinks the empty leaf at `spot`, with the branches that hold nothing else, and gives its slices
/// to a neighbour. `None` means that a writer was in the way, or that it has no neighbour.
fn unlink_leaf<'a>(spot: Spot<'a>, moved: &Moved, guard: &'a Guard) -> Option<()> {
    let (leaf, (low, high)) = (spot.leaf, spot.leaf.fences());
    let is_last = looks_last(spot.layer, low)?;
    let slice = if is_last { low.checked_sub(1)? } else { high.checked_add(1)? };
    let heir = Spot::try_find(spot.layer, Step { slice, rank: 0 })?;
    // Left before right, or two empty neighbours could each take one lock for ever.
    let (lock, heir_lock) = if is_last {
        let heir_lock = heir.lock()?;
        (spot.lock()?, heir_lock)
    } else {
        (spot.lock()?, heir.lock()?)
    };
    let mut ancestors = lock_ancestors(spot.layer, leaf, |branch| branch.len() > 1)?;
    let top = ancestors.pop()?;
    let (slots, len) = (&top.branch.slots, top.branch.len());
    if len == 1 || is_last != (top.index == len - 1) {
        return None;
    }

    moved.note(&leaf.gap);
    take_over(&heir.leaf, &leaf);
    if is_last {
        slots.set(len - 2, (u64::MAX, slots.link(len - 2)));
    }
    slots.remove(len, top.index);
    top.lock.advance(0);
    heir_lock.advance(0);
    lock.advance(DEAD);

    // SAFETY: the only link to the highest of them was removed above, and each held only the next.
    unsafe {
        leaf.retire(guard);
        for ancestor in ancestors {
            ancestor.lock.advance(DEAD);
            ancestor.branch.retire(guard);
        }
    }
    Some(())
}

fn take_over(heir: &Leaf, leaf: &Leaf) {
    let ((low, high), (heir_low, heir_high)) = (leaf.fences(), heir.fences());
    heir.gap.inherit(&leaf.gap);
    heir.set_fences(low.min(heir_low), high.max(heir_high));
}

/// Replaces a root that has one child with that child, for as long as there is one.
fn shorten<'a>(layer: Ref<'a, Layer>, guard: &'a Guard) {
    // SAFETY: the link was in the layer while the thread was pinned.
    while let Some(root) = unsafe { layer.root.get().branch() } {
        let stamp = root.version.stamp();
        if stamp.flags() != DEAD && root.len() > 1 {
            return;
        } else if let Some(lock) = root.get().version.try_lock_at(stamp)
            && layer.root.get() == root.into()
        {
            layer.root.set(root.slots.link(0));
            lock.advance(DEAD);
            // SAFETY: the only link to it was replaced above, under its lock.
            unsafe { root.retire(guard) };
        }
    }
}
