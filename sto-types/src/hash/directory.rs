//! The directory, which leads from a hash to its segment.
//!
//! It is an array of 2^D entries, indexed by the D bits of the hash above those that choose a bucket.
//! A segment of depth d serves the hashes that agree in the lowest d of those bits, so 2^(D - d)
//! entries point to it. This scheme is known as extendible hashing.
//!
//! Entries are overwritten in place. When the array is too short for a new segment, or far too long,
//! it is replaced by a copy, and from then on nothing writes to it.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use sto_core::Guard;
use sto_core::sync::Mutex;
use sto_core::sync::atomic::AtomicPtr;
use sto_core::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::segment::{HOME_BITS, Header, Locked, Segment};

type Entry = AtomicPtr<Header>;

/// The start of an array's allocation.
#[repr(C)]
struct Array {
    /// One less than the number of entries.
    mask: usize,
    entries: [Entry; 0],
}

/// A reference to the array of entries, which was the current one at some time during `'a`.
#[derive(Clone, Copy)]
pub(super) struct Entries<'a>(NonNull<Array>, PhantomData<&'a ()>);

impl<'a> Entries<'a> {
    fn layout(len: usize) -> Layout {
        let all = Layout::array::<Entry>(len).and_then(|all| Layout::new::<Array>().extend(all));
        all.expect("capacity overflow").0
    }

    fn allocate(depth: u32, mut segment: impl FnMut(usize) -> Segment<'a>) -> Self {
        let (len, layout) = (1 << depth, Self::layout(1 << depth));
        // SAFETY: the layout is not empty.
        let start = NonNull::new(unsafe { alloc(layout) });
        let new = Self(start.unwrap_or_else(|| handle_alloc_error(layout)).cast(), PhantomData);
        // SAFETY: the allocation is new, and has room for the mask and the entries.
        unsafe {
            new.0.write(Array { mask: len - 1, entries: [] });
            (0..len).for_each(|at| new.first().add(at).write(Entry::new(segment(at).into_raw())));
        }
        new
    }

    /// # Safety
    /// `array` came from `allocate`, and is not used again.
    unsafe fn free(array: *mut ()) {
        // SAFETY: it was allocated with this layout, and entries have nothing to drop.
        unsafe { dealloc(array.cast(), Self::layout((*array.cast::<Array>()).mask + 1)) }
    }

    #[inline]
    fn first(self) -> *mut Entry {
        // SAFETY: the array lasts for `'a`.
        unsafe { (&raw mut (*self.0.as_ptr()).entries).cast() }
    }

    #[inline]
    fn mask(self) -> usize {
        // SAFETY: the array lasts for `'a`.
        unsafe { (*self.0.as_ptr()).mask }
    }

    fn depth(self) -> u32 {
        self.mask().count_ones()
    }

    /// The entry that the low bits of `index` choose.
    #[inline]
    fn entry(self, index: usize) -> &'a Entry {
        // SAFETY: the mask keeps the index within the array.
        unsafe { &*self.first().add(index & self.mask()) }
    }

    #[inline]
    fn at(self, index: usize) -> Segment<'a> {
        // SAFETY: the segment was current at some time during `'a`, so if it has been retired, that
        // was after the thread pinned.
        // SeqCst: pairs with `replace`. A search that must see a link, as `Bucket::tags` explains,
        // must also see the segment that took it.
        unsafe { Segment::from_raw(self.entry(index).load(SeqCst)) }
    }

    /// The segment for `hash`. It has every record that stays linked for all of `'a`.
    #[inline]
    pub(super) fn segment(self, hash: u64) -> Segment<'a> {
        self.at(index_of(hash))
    }
}

/// The bits of a hash that choose its segment, lowest first.
#[inline]
pub(super) fn index_of(hash: u64) -> usize {
    (hash >> HOME_BITS) as usize
}

/// Owns the current array and its segments, until [`dissolve`](Self::dissolve) frees them.
pub(super) struct Directory {
    /// Null once it is dissolved.
    current: AtomicPtr<Array>,
    /// Whoever writes entries holds this lock. No code of the user's runs under it.
    census: Mutex<Census>,
}

/// Counts of the current segments.
#[derive(Default)]
struct Census {
    /// How many have depth 1, depth 2, and so on, up to the deepest.
    by_depth: Vec<usize>,
    buckets: usize,
}

impl Census {
    fn add(&mut self, segment: Segment<'_>) {
        let depth = segment.shape().depth as usize;
        self.buckets += segment.buckets().len();
        if depth > 0 {
            self.by_depth.resize(self.by_depth.len().max(depth), 0);
            self.by_depth[depth - 1] += 1;
        }
    }

    fn remove(&mut self, segment: Segment<'_>) {
        self.buckets -= segment.buckets().len();
        if let Some(index) = (segment.shape().depth as usize).checked_sub(1) {
            self.by_depth[index] -= 1;
        }
        while self.by_depth.pop_if(|count| *count == 0).is_some() {}
    }
}

impl Directory {
    /// A directory of 2^`depth` segments, each made by `segment` with that depth.
    pub(super) fn new<'a>(depth: u32, mut segment: impl FnMut() -> Segment<'a>) -> Self {
        let mut census = Census::default();
        let entries = Entries::allocate(depth, |_| {
            let segment = segment();
            census.add(segment);
            segment
        });
        Self { current: AtomicPtr::new(entries.0.as_ptr()), census: Mutex::new(census) }
    }

    #[inline]
    pub(super) fn entries<'a>(&'a self, _: &'a Guard) -> Entries<'a> {
        // SAFETY: a directory that is shared is not dissolved. A replaced array is retired, and the
        // thread is pinned.
        // SeqCst: pairs with `resize`, for the reason that `Entries::at` gives.
        Entries(unsafe { NonNull::new_unchecked(self.current.load(SeqCst)) }, PhantomData)
    }

    /// Whether segments may have this depth.
    ///
    /// Hashes that share many bits could double the array again and again while the table hardly
    /// grows. So the array gets no more entries than the table has buckets.
    pub(super) fn allows(&self, depth: u32) -> bool {
        let census = self.census.lock();
        depth as usize <= census.by_depth.len() || depth <= census.buckets.ilog2()
    }

    /// Puts `new` in the place of `old`. Each is the segment for `hash`, or that and its sibling.
    ///
    /// Of two new segments, the first is for the hashes that have a zero in the bit that tells them
    /// apart. The locks keep writers out until every entry is written, so until then it does not
    /// matter which of the segments a reader comes to.
    pub(super) fn replace(&self, hash: u64, old: &[Locked<'_>], new: &[Locked<'_>], guard: &Guard) {
        let mut census = self.census.lock();
        new.iter().for_each(|new| census.add(new.segment()));
        old.iter().for_each(|old| census.remove(old.segment()));
        let depth = new[0].segment().shape().depth;
        if depth > self.entries(guard).depth() {
            self.resize(depth, guard);
        }

        let entries = self.entries(guard);
        let stride = (1 << depth) / new.len();
        let indices = (index_of(hash) % stride..=entries.mask()).step_by(stride);
        for (index, new) in indices.zip(new.iter().cycle()) {
            // SeqCst: pairs with `Entries::at`.
            entries.entry(index).store(new.segment().into_raw(), SeqCst);
        }

        // One spare level keeps a segment that splits and merges by turns from resizing the array.
        let enough = census.by_depth.len() as u32 + 1;
        if entries.depth() > enough {
            self.resize(enough, guard);
        }
    }

    /// Replaces the array. The caller holds the census's lock, and no segment is deeper than `depth`.
    fn resize(&self, depth: u32, guard: &Guard) {
        let old = self.entries(guard);
        // SeqCst: pairs with `entries`.
        self.current.store(Entries::allocate(depth, |index| old.at(index)).0.as_ptr(), SeqCst);
        // SAFETY: the lock's holder alone replaces the array, and any thread may free one.
        unsafe { guard.retire_with(old.0.as_ptr().cast(), Entries::free) };
    }

    /// Shows each segment to `visit`, and frees it. A second call does nothing.
    ///
    /// # Safety
    /// No other method is called afterwards.
    pub(super) unsafe fn dissolve(&mut self, mut visit: impl FnMut(Segment<'_>)) {
        // Relaxed: the directory is not shared.
        let Some(array) = NonNull::new(self.current.swap(ptr::null_mut(), Relaxed)) else {
            return;
        };
        let entries = Entries(array, PhantomData);
        // Going backwards, the entry below 2^depth is the last one that points to its segment.
        for index in (0..=entries.mask()).rev() {
            let segment = entries.at(index);
            if index >> segment.shape().depth == 0 {
                visit(segment);
                // SAFETY: no entry that is still to come points to it, and there is no reader.
                unsafe { segment.free() };
            }
        }
        // SAFETY: the directory has let go of the array.
        unsafe { Entries::free(array.as_ptr().cast()) };
    }
}
