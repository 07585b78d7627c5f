//! Locking the branches above a leaf.

use smallvec::SmallVec;
use sto_core::VersionGuard;

use super::heap::Ref;
use super::layer::Layer;
use super::link::Link;
use super::node::{Branch, DEAD, Leaf};

/// A locked branch, and the index of the child that leads to the leaf.
pub(super) struct Ancestor<'a> {
    pub(super) branch: Ref<'a, Branch>,
    pub(super) index: usize,
    pub(super) lock: VersionGuard<'a>,
}

/// The parent first.
pub(super) type Ancestors<'a> = SmallVec<[Ancestor<'a>; 4]>;

/// Whether `slice` is under the last child of the lowest branch on its way that has several.
///
/// It takes no lock, so a writer may mislead it.
pub(super) fn looks_last(layer: Ref<'_, Layer>, slice: u64) -> Option<bool> {
    let (mut link, mut is_last) = (layer.root.get(), None);
    // SAFETY: each link was in a node that was alive at some time while the layer was borrowed.
    while let Some(branch) = unsafe { link.branch() } {
        let (index, len) = (branch.slots.lower_bound(slice), branch.len());
        if len > 1 {
            is_last = Some(index == len - 1);
        }
        link = branch.slots.link(index);
    }
    is_last
}

/// Locks the branches above `leaf`, which the caller has locked, up to the first that is `enough` or
/// else to the root. It gives up, and holds nothing, if another writer is in the way.
pub(super) fn lock_ancestors<'a>(
    layer: Ref<'a, Layer>,
    leaf: Ref<'a, Leaf>,
    enough: impl Fn(&Branch) -> bool,
) -> Option<Ancestors<'a>> {
    let (slice, _) = leaf.fences();
    let root = layer.root.get();
    let (mut link, mut path) = (root, SmallVec::<[_; 8]>::new());
    // SAFETY: each link was in a node that was alive at some time during `'a`.
    while let Some(branch) = unsafe { link.branch() } {
        let stamp = branch.version.try_stamp().filter(|stamp| stamp.flags() != DEAD)?;
        let index = branch.slots.lower_bound(slice);
        path.push((branch, stamp, index));
        link = branch.slots.link(index);
    }
    if link != Link::from(leaf) {
        return None;
    }
    // A branch that is alive and unchanged still has the child that it had, and is its only parent.
    let mut ancestors = Ancestors::new();
    for (branch, stamp, index) in path.into_iter().rev() {
        let lock = branch.get().version.try_lock_at(stamp)?;
        ancestors.push(Ancestor { branch, index, lock });
        if enough(&branch) {
            return Some(ancestors);
        }
    }
    (layer.root.get() == root).then_some(ancestors)
}
