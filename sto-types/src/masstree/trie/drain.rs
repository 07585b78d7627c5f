//! Taking a trie apart.

use std::collections::VecDeque;

use super::link::{Link, Slots};
use super::{Place, Trie};

/// The records of a trie in order, each given up to the caller. Nodes are freed as they are opened.
pub(crate) struct Drain {
    /// What is left, in order: each link with its slice and the depth of its layer.
    pending: VecDeque<(Link, u64, usize)>,
}

// SAFETY: it owns the nodes, and its owner answers for the records.
unsafe impl Send for Drain {}
// SAFETY: a shared one does nothing.
unsafe impl Sync for Drain {}

impl Trie {
    /// # Safety
    /// The trie is not used again.
    pub(crate) unsafe fn drain(&mut self) -> Drain {
        Drain { pending: [(self.top.into(), 0, 0)].into() }
    }
}

impl Drain {
    pub(crate) fn pop<const FRONT: bool>(&mut self) -> Option<Place<'static>> {
        loop {
            let next = if FRONT { self.pending.pop_front() } else { self.pending.pop_back() };
            let (link, slice, depth) = next?;
            // SAFETY: this was the only link to what it points to, and no other thread is left.
            unsafe {
                if let Some(layer) = link.layer() {
                    self.push::<FRONT>((layer.root.get(), 0, layer.depth));
                    layer.free_layer();
                } else if let Some(branch) = link.branch() {
                    self.open::<FRONT, _>(&branch.slots, branch.len(), depth);
                    branch.free();
                } else if let Some(leaf) = link.leaf() {
                    self.open::<FRONT, _>(&leaf.slots, leaf.len(), depth);
                    leaf.free();
                } else {
                    return Some(Place::new(link, slice, depth));
                }
            }
        }
    }

    fn open<const FRONT: bool, const N: usize>(
        &mut self,
        slots: &Slots<N>,
        len: usize,
        depth: usize,
    ) {
        for count in 0..len {
            let (slice, link) = slots.get(if FRONT { len - 1 - count } else { count });
            crate::memory::prefetch(link.0);
            self.push::<FRONT>((link, slice, depth));
        }
    }

    fn push<const FRONT: bool>(&mut self, item: (Link, u64, usize)) {
        if FRONT { self.pending.push_front(item) } else { self.pending.push_back(item) }
    }
}
