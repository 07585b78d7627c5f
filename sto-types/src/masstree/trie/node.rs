//! Leaves and branches, and the way down through them.

use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::sync::atomic::{AtomicI8, AtomicU8, AtomicU64};
use sto_core::{Stamp, Version};

use super::code::Step;
use super::heap::{CACHE_LINE, Node, Ref};
use super::layer::Layer;
use super::link::{BRANCH, LAYER, LEAF, Link, Slots};
use crate::map::Gap;
use crate::memory::prefetch;

/// A leaf fills eight cache lines. One slice can have ten links, which
/// are never parted, so no leaf is narrower than that.
pub(super) const LEAF_SLOTS: usize = if SHRUNK { 11 } else { 29 };
/// A leaf with this many links is split before it takes another, unless all have one slice.
pub(super) const LEAF_FULL: usize = if SHRUNK { 2 } else { LEAF_SLOTS };
pub(super) const BRANCH_SLOTS: usize = if SHRUNK { 4 } else { 63 };
/// So few branches are this near the root that prefetching them costs more than it saves.
const CACHED_LEVELS: usize = 2;

/// The flag of a node's version that says it is unlinked.
pub(super) const DEAD: u8 = 1;

/// The links for an interval of slices. Every field is `Relaxed`: the gap's version orders them.
#[repr(C)]
pub(crate) struct Leaf {
    pub(crate) gap: Gap,
    low: AtomicU64,
    high: AtomicU64,
    len: AtomicU8,
    /// Where the last insert was.
    pub(super) last: AtomicU8,
    /// How many inserts in a row came just after the one before, or if negative, just before it.
    pub(super) run: AtomicI8,
    offset: u8,
    pub(super) slots: Slots<LEAF_SLOTS>,
}

impl Node for Leaf {
    fn offset(&mut self) -> &mut u8 {
        &mut self.offset
    }
}

impl Leaf {
    pub(super) fn new<'a>(low: u64, high: u64) -> Ref<'a, Self> {
        Self {
            gap: Gap::new(),
            low: AtomicU64::new(low),
            high: AtomicU64::new(high),
            len: AtomicU8::new(0),
            last: AtomicU8::new(0),
            run: AtomicI8::new(0),
            offset: 0,
            slots: Slots::new(),
        }
        .allocate()
    }

    #[inline(always)]
    pub(super) fn version(&self) -> &Version {
        self.gap.version()
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len.load(Relaxed).into()
    }

    #[inline(always)]
    pub(super) fn set_len(&self, len: usize) {
        self.len.store(len as u8, Relaxed);
    }

    /// The least and the greatest slice that belong here.
    #[inline(always)]
    pub(super) fn fences(&self) -> (u64, u64) {
        (self.low.load(Relaxed), self.high.load(Relaxed))
    }

    pub(super) fn set_fences(&self, low: u64, high: u64) {
        self.low.store(low, Relaxed);
        self.high.store(high, Relaxed);
    }

    /// Whether `slice` belongs here, if the version is still at `stamp`.
    #[inline(always)]
    pub(super) fn covers(&self, slice: u64, stamp: Stamp) -> bool {
        let (low, high) = self.fences();
        low <= slice && slice <= high && stamp.flags() != DEAD
    }

    /// The index of the first link at or after `step`, and that link if it has the same slice.
    #[inline(always)]
    pub(super) fn probe(&self, step: Step) -> (usize, Link) {
        let mut index = self.slots.lower_bound(step.slice);
        loop {
            let (slice, link) = self.slots.get(index);
            if slice == step.slice && link.tag() >= step.rank {
                return (index, link);
            } else if slice > step.slice {
                return (index, Link::VACANT);
            }
            index += 1;
        }
    }

    #[inline]
    pub(super) fn insert(&self, index: usize, slot: (u64, Link)) {
        let len = self.len();
        self.slots.insert(len, index, slot);
        self.set_len(len + 1);
    }
}

/// An interior node. Each child is beside the greatest slice that it takes, and the last beside
/// `u64::MAX`.
#[repr(C)]
pub(super) struct Branch {
    /// For writers alone.
    pub(super) version: Version,
    offset: u8,
    pub(super) slots: Slots<BRANCH_SLOTS>,
}

impl Node for Branch {
    fn offset(&mut self) -> &mut u8 {
        &mut self.offset
    }
}

impl Branch {
    pub(super) fn new<'a>() -> Ref<'a, Self> {
        Self { version: Version::new(), offset: 0, slots: Slots::new() }.allocate()
    }

    /// No child but the last takes `u64::MAX`, so that is where a search for it ends.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.slots.lower_bound(u64::MAX) + 1
    }
}

impl<'a> Ref<'a, Layer> {
    /// The leaf for `slice`, unless a writer was in the way. Then it is another leaf, or none.
    #[inline(always)]
    pub(super) fn descend(self, slice: u64) -> Option<Ref<'a, Leaf>> {
        let (mut link, mut level) = (self.root.get(), 0);
        // SAFETY: each link was in a node that was alive at some time during `'a`.
        while let Some(branch) = unsafe { link.branch() } {
            if level >= CACHED_LEVELS {
                prefetch_lines(branch.as_ptr(), size_of::<Branch>());
            }
            level += 1;
            link = branch.slots.link(branch.slots.lower_bound(slice));
        }
        prefetch_lines(link.address::<Leaf>(), size_of::<Leaf>());
        // SAFETY: as above.
        unsafe { link.leaf() }
    }
}

/// Has a node's lines arrive together, and not one by one as a search comes to them.
#[inline(always)]
fn prefetch_lines<T>(node: *const T, bytes: usize) {
    (0..bytes.div_ceil(CACHE_LINE))
        .for_each(|line| prefetch(node.wrapping_byte_add(CACHE_LINE * line)));
}

/// Converts between links and references to each kind of node.
macro_rules! kinds {
    ($($type:ident $tag:ident $name:ident),*) => {$(
        impl Link {
            /// # Safety
            /// What the link points to lasts for `'a`.
            #[inline(always)]
            pub(super) unsafe fn $name<'a>(self) -> Option<Ref<'a, $type>> {
                // SAFETY: the tag gives the type, and the caller the lifetime.
                (self.tag() == $tag).then(|| unsafe { Ref::new(self.0.byte_sub($tag).cast()) })
            }
        }

        impl From<Ref<'_, $type>> for Link {
            #[inline(always)]
            fn from(node: Ref<'_, $type>) -> Self {
                Self::new(node.as_ptr(), $tag)
            }
        }
    )*};
}

kinds!(Leaf LEAF leaf, Branch BRANCH branch, Layer LAYER layer);
