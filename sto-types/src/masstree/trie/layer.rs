//! Layers: the B+ trees that the trie is made of.

use std::alloc::Layout;
use std::cmp::Ordering;
use std::ptr::NonNull;
use std::slice;

use sto_core::Guard;

use super::code::{Code, Step};
use super::heap::{self, Ref};
use super::link::{ALIGN, AtomicLink, LONG, Link};

/// A B+ tree of the codes that go on after the same first `depth` slices, which are its *prefix*.
///
/// The prefix follows this in memory. A layer may be many slices deeper than the one that links to
/// it, so slices that all its codes share cost eight bytes each and no node.
#[repr(C)]
pub(super) struct Layer {
    /// Changed under the lock of the node that it points to.
    pub(super) root: AtomicLink,
    pub(super) depth: usize,
}

impl Layer {
    /// Where the prefix starts.
    const PREFIX: usize = size_of::<Self>().next_multiple_of(size_of::<u64>());

    fn layout(depth: usize) -> Layout {
        Layout::from_size_align(Self::PREFIX + depth * size_of::<u64>(), ALIGN)
            .expect("a prefix is shorter than its key")
    }

    /// The layer whose prefix is the first `depth` slices of `code`.
    pub(super) fn new<'a>(code: Code<'_>, depth: usize, root: Link) -> Ref<'a, Self> {
        // SAFETY: the block is not empty, and has room for the layer and then its prefix.
        unsafe {
            let layer = heap::allocate(Self::layout(depth)).cast::<Self>();
            layer.write(Self { root: AtomicLink::new(root), depth });
            let prefix = layer.byte_add(Self::PREFIX).cast::<u64>();
            (0..depth).for_each(|index| prefix.add(index).write(code.slice(index)));
            Ref::new(layer.as_ptr())
        }
    }

    /// The layer of all codes.
    pub(super) fn top<'a>(root: Link) -> Ref<'a, Self> {
        Self::new(Code { head: 0, tail: &[], len: 0 }, 0, root)
    }
}

impl<'a> Ref<'a, Layer> {
    #[inline]
    fn prefix(self) -> &'a [u64] {
        // SAFETY: `Layer::new` wrote these words after the layer, and nothing changes them.
        unsafe { slice::from_raw_parts(self.as_ptr().byte_add(Layer::PREFIX).cast(), self.depth) }
    }

    /// The step that all of this layer's codes take at a lesser `depth`.
    #[inline]
    pub(super) fn step(self, depth: usize) -> Step {
        Step { slice: self.prefix()[depth], rank: LONG }
    }

    /// The depth at which `code` parts from the prefix, or `None` if it belongs in this layer.
    ///
    /// It must be known to follow the prefix at depths less than `from`.
    #[inline]
    pub(super) fn parting(self, code: Code<'_>, from: usize) -> Option<usize> {
        (from..self.depth).find(|&depth| code.step(depth) != self.step(depth))
    }

    /// Whether `code` is less than all of this layer's codes, among them, or greater than all.
    #[inline]
    pub(super) fn locate(self, code: Code<'_>) -> Ordering {
        self.parting(code, 0).map_or(Ordering::Equal, |at| code.step(at).cmp(&self.step(at)))
    }

    /// # Safety
    /// Nobody uses the layer any more.
    pub(super) unsafe fn free_layer(self) {
        let layout = Layer::layout(self.depth);
        // SAFETY: `Layer::new` allocated it with this layout, and this is its last use.
        unsafe { heap::free(NonNull::new_unchecked(self.as_ptr().cast()), layout) }
    }

    /// # Safety
    /// The caller has just unlinked the layer.
    pub(super) unsafe fn retire_layer(self, guard: &Guard) {
        unsafe fn free(layer: *mut ()) {
            // SAFETY: it is the layer that was retired, which nobody can reach any more.
            unsafe { Ref::<Layer>::new(layer.cast()).free_layer() }
        }
        // SAFETY: `free` matches the layer, which may be freed on any thread at any time.
        unsafe { guard.retire_plain(self.as_ptr().cast(), free, size_of::<Layer>()) }
    }
}
