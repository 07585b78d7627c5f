//! The invariants of a trie at rest.

use sto_core::Guard;

use super::code::Step;
use super::heap::Ref;
use super::layer::Layer;
use super::link::{LONG, Link, Slots};
use super::node::DEAD;
use super::{Place, Trie};

/// A node, the slices that it should take, and the number of branches above it in its layer.
struct Visit<'a> {
    layer: Ref<'a, Layer>,
    node: Link,
    fences: (u64, u64),
    level: usize,
}

impl<'a> Visit<'a> {
    fn root(layer: Ref<'a, Layer>) -> Self {
        Self { layer, node: layer.root.get(), fences: (0, u64::MAX), level: 0 }
    }
}

impl Trie {
    /// Panics if anything is out of place, and returns the number of records, which it shows to `visit`.
    ///
    /// No writer may be at work.
    pub(crate) fn audit(&self, guard: &Guard, mut visit: impl FnMut(Place<'_>)) -> usize {
        let (mut pending, mut records) = (vec![Visit::root(self.top)], 0);
        let mut heights = std::collections::HashMap::new();
        while let Some(Visit { layer, node, fences: (mut low, high), level }) = pending.pop() {
            // SAFETY: here and below, the link is in the trie and the thread is pinned.
            if let Some(branch) = unsafe { node.branch() } {
                assert_ne!(branch.version.stamp().flags(), DEAD, "a dead branch is linked");
                assert!(level > 0 || branch.len() > 1, "a root has one child");
                for (last, node) in used(&branch.slots, branch.len()) {
                    assert!(low <= last && (last < high || last == u64::MAX), "a stray separator");
                    pending.push(Visit {
                        layer,
                        node,
                        fences: (low, last.min(high)),
                        level: level + 1,
                    });
                    low = last.saturating_add(1);
                }
                continue;
            }
            // SAFETY: as above.
            let leaf = unsafe { node.leaf() }.expect("a child is a branch or a leaf");
            assert_ne!(leaf.version().stamp().flags(), DEAD, "a dead leaf is linked");
            assert_eq!(leaf.fences(), (low, high), "a leaf disagrees with the branches above it");
            assert_eq!(*heights.entry(layer.as_ptr()).or_insert(level), level, "a layer is uneven");
            assert!(leaf.len() > 0 || level + layer.depth == 0, "an empty leaf is linked");
            let mut previous = None;
            for (slice, link) in used(&leaf.slots, leaf.len()) {
                let step = Step { slice, rank: link.tag().min(LONG) };
                assert!(previous.replace(step) < Some(step), "a leaf is out of order");
                assert!((low..=high).contains(&slice), "a link is in the wrong leaf");
                // SAFETY: as above.
                if let Some(below) = unsafe { link.layer() } {
                    assert_eq!(below.step(layer.depth), step, "a layer is beside the wrong slice");
                    let agrees = (0..layer.depth).all(|at| below.step(at) == layer.step(at));
                    assert!(agrees, "a layer's prefix does not start with its parent's");
                    pending.push(Visit::root(below));
                } else {
                    // SAFETY: as above, and a leaf's other links are to records.
                    let place = unsafe { Place::new(link, slice, layer.depth) };
                    let found = self.get(place.code(), guard).ok().map(Place::link);
                    assert!(found == Some(place.link()), "a record cannot be found");
                    visit(place);
                    records += 1;
                }
            }
        }
        records
    }
}

/// The first `len` slots, having checked that exactly the others are vacant.
fn used<const N: usize>(slots: &Slots<N>, len: usize) -> impl Iterator<Item = (u64, Link)> {
    let is_vacant = |index| slots.get(index) == (u64::MAX, Link::VACANT);
    assert!((0..N).all(|index| is_vacant(index) == (index >= len)), "a node's length is wrong");
    (0..len).map(|index| slots.get(index))
}
