//! A segment: a small open-addressed hash table, with one lock, for one part of all hashes.
//!
//! The low [`HOME_BITS`] of a hash choose its home bucket. A record that finds its home full goes 1,
//! then 2, then 3 buckets further on, and so on, which comes to every bucket once.
//!
//! A segment never changes size. It is *replaced*, by new segments that point to the same records,
//! and from then on nothing writes to it. So a reader can finish in the segment where it began.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Arc;

use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::AtomicU32;
use sto_core::sync::atomic::Ordering::{self, Relaxed};
use sto_core::{Guard, VersionGuard};

use super::bucket::{Bucket, RecordPtr, Slot};
use super::pool::Pool;
use super::removals::Recent;
use crate::map::Gap;

pub(super) const HOME_BITS: u32 = if SHRUNK { 1 } else { 7 };
/// The buckets in a segment of full size. Only keys whose hashes crowd together make a larger one.
pub(super) const FULL_SIZE: usize = 1 << HOME_BITS;
/// A segment is full when it has this many records for each bucket.
pub(super) const LOAD: usize = if SHRUNK { 2 } else { 5 };
/// The flag, on the version of a segment's gap, that says that it has been replaced.
const REPLACED: u8 = 1;

/// What a segment is made with.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// A power of two.
    pub(super) buckets: u32,
    /// The segment's hashes agree in this many bits above [`HOME_BITS`].
    pub(super) depth: u32,
    /// With fewer records than this, the segment should shrink.
    pub(super) sparse_below: u32,
}

/// The start of a segment's allocation. The buckets follow it.
#[repr(C, align(128))]
pub(super) struct Header {
    /// Its version is the writers' lock, on which no transaction depends.
    gap: Gap,
    /// Relaxed throughout: the lock orders it, and without the lock it is only a hint.
    len: AtomicU32,
    shape: Shape,
    /// Where the allocation came from, if not from the global allocator.
    pool: Option<Arc<Pool>>,
    recent: Recent,
}

const _: () = assert!(align_of::<Header>() >= FULL_SIZE);

/// A reference to a segment.
///
/// The low bits of the address, which alignment leaves free, hold the mask that chooses a home bucket.
/// So a lookup that finds its key at home does not touch the header.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Segment<'a>(NonNull<Header>, PhantomData<&'a ()>);

/// Where a search found a record.
pub(super) struct Found<'a> {
    pub(super) record: RecordPtr,
    bucket: &'a Bucket,
    slot: Slot,
    /// The buckets that come before this one in the search.
    passed: usize,
}

/// The layout of a segment with this many buckets.
pub(super) fn layout(buckets: usize) -> Layout {
    let all = Layout::array::<Bucket>(buckets).and_then(|all| Layout::new::<Header>().extend(all));
    all.expect("capacity overflow").0
}

impl<'a> Segment<'a> {
    /// An empty segment, which lasts until it is [freed](Self::free) or [retired](Self::retire).
    ///
    /// A pool is used only if the segment has the full size.
    pub(super) fn allocate(shape: Shape, pool: Option<&Arc<Pool>>) -> Self {
        let buckets = shape.buckets as usize;
        assert!(buckets.is_power_of_two());
        let (layout, pool) = (layout(buckets), pool.filter(|_| buckets == FULL_SIZE).cloned());
        let start = match &pool {
            Some(pool) => pool.take(),
            None => {
                // SAFETY: the layout is not empty.
                NonNull::new(unsafe { alloc(layout) }).unwrap_or_else(|| handle_alloc_error(layout))
            }
        };
        let (start, len) = (start.cast::<Header>(), AtomicU32::new(0));
        // SAFETY: the allocation is new, and has room for the header and then the buckets.
        unsafe {
            start.write(Header { gap: Gap::new(), len, shape, pool, recent: Recent::new() });
            let first = start.add(1).cast::<Bucket>();
            (0..buckets).for_each(|index| first.add(index).write(Bucket::new()));
        }
        Self(start.map_addr(|start| start | (buckets.min(FULL_SIZE) - 1)), PhantomData)
    }

    #[inline]
    pub(super) fn into_raw(self) -> *mut Header {
        self.0.as_ptr()
    }

    /// # Safety
    /// `raw` came from [`into_raw`](Self::into_raw), and the segment is not freed during `'a`.
    #[inline]
    pub(super) unsafe fn from_raw(raw: *mut Header) -> Self {
        // SAFETY: it came from a `NonNull`.
        Self(unsafe { NonNull::new_unchecked(raw) }, PhantomData)
    }

    /// Frees the segment, and none of its records.
    ///
    /// # Safety
    /// Nothing uses the segment afterwards.
    pub(super) unsafe fn free(self) {
        let start = self.start();
        // SAFETY: the header is not used again, buckets have nothing to drop, and the allocation
        // goes back to where `allocate` got it.
        unsafe {
            let Header { shape, pool, .. } = start.read();
            match pool {
                Some(pool) => pool.give_back(NonNull::new_unchecked(start.cast())),
                None => dealloc(start.cast(), layout(shape.buckets as usize)),
            }
        }
    }

    /// Frees the segment when every thread that is pinned now has unpinned.
    ///
    /// # Safety
    /// It is retired once, and a thread that pins from now on cannot reach it.
    unsafe fn retire(self, guard: &Guard) {
        unsafe fn free(raw: *mut ()) {
            // SAFETY: it is the segment that was retired, and nobody can reach it any more.
            unsafe { Segment::from_raw(raw.cast()).free() }
        }
        // SAFETY: any thread may free a segment.
        unsafe {
            guard.retire_plain(
                self.into_raw().cast(),
                free,
                layout(self.shape().buckets as usize).size(),
            )
        }
    }

    #[inline]
    fn start(self) -> *mut Header {
        self.0.as_ptr().map_addr(|tagged| tagged & !(FULL_SIZE - 1))
    }

    #[inline]
    fn header(self) -> &'a Header {
        // SAFETY: the segment lasts for `'a`.
        unsafe { &*self.start() }
    }

    #[inline]
    pub(super) fn shape(self) -> Shape {
        self.header().shape
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        self.header().len.load(Relaxed) as usize
    }

    #[inline]
    pub(super) fn is_full(self) -> bool {
        self.len() >= self.buckets().len() * LOAD
    }

    #[inline]
    pub(super) fn is_sparse(self) -> bool {
        self.len() < self.shape().sparse_below as usize
    }

    /// Its horizon covers every record that was unlinked from this part of the table.
    #[inline]
    pub(super) fn gap(self) -> &'a Gap {
        &self.header().gap
    }

    #[inline]
    pub(super) fn recent(self) -> &'a Recent {
        &self.header().recent
    }

    #[inline]
    pub(super) fn buckets(self) -> &'a [Bucket] {
        let len = self.shape().buckets as usize;
        // SAFETY: so many buckets follow the header.
        unsafe { std::slice::from_raw_parts(self.start().add(1).cast(), len) }
    }

    /// The index of the hash's home bucket, and that bucket.
    #[inline]
    fn home(self, hash: u64) -> (usize, &'a Bucket) {
        let index = hash as usize & self.0.addr().get() & (FULL_SIZE - 1);
        // SAFETY: the mask is less than the number of buckets, which follow the header.
        (index, unsafe { &*self.start().add(1).cast::<Bucket>().add(index) })
    }

    /// The index of the bucket that a search tries after passing so many, the last at `index`.
    #[inline]
    fn next(self, index: usize, passed: usize) -> (usize, &'a Bucket) {
        let buckets = self.buckets();
        let index = (index + passed) & (buckets.len() - 1);
        // SAFETY: the length is a power of two.
        (index, unsafe { buckets.get_unchecked(index) })
    }

    /// The first record that [`search`](Self::search) would try, if it is in the home bucket.
    #[inline]
    pub(super) fn likeliest(self, hash: u64) -> Option<RecordPtr> {
        let (_, bucket) = self.home(hash);
        // SAFETY: the slot comes from this bucket's tags.
        bucket.tags().first_matching(hash).map(|slot| unsafe { bucket.record(slot) })
    }

    /// The first record that may have this hash and that `wanted` accepts.
    #[inline]
    pub(super) fn search(
        self,
        hash: u64,
        mut wanted: impl FnMut(RecordPtr) -> bool,
    ) -> Option<Found<'a>> {
        let ((mut index, mut bucket), mut passed) = (self.home(hash), 0);
        loop {
            let tags = bucket.tags();
            for slot in tags.matching(hash) {
                // SAFETY: the slot comes from this bucket's tags.
                let record = unsafe { bucket.record(slot) };
                if wanted(record) {
                    return Some(Found { record, bucket, slot, passed });
                }
            }
            passed += 1;
            if !tags.was_passed() || passed == self.buckets().len() {
                return None;
            }
            (index, bucket) = self.next(index, passed);
        }
    }

    /// Takes the writers' lock, unless it is taken or the segment has been replaced.
    #[inline]
    pub(super) fn try_lock(self) -> Option<Locked<'a>> {
        let version = self.gap().version();
        let stamp = version.try_stamp().filter(|stamp| stamp.flags() != REPLACED)?;
        Some(Locked { segment: self, lock: version.try_lock_at(stamp)? })
    }
}

/// A segment that has not been replaced, and the right to change it.
pub(super) struct Locked<'a> {
    segment: Segment<'a>,
    lock: VersionGuard<'a>,
}

impl<'a> Locked<'a> {
    #[inline]
    pub(super) fn segment(&self) -> Segment<'a> {
        self.segment
    }

    /// Links a record to a segment that is not full. [`Bucket::link_or_pass`] explains `order`.
    #[inline]
    pub(super) fn link(&self, hash: u64, record: RecordPtr, order: Ordering) {
        let segment = self.segment;
        debug_assert!(!segment.is_full());
        let ((mut index, mut bucket), mut passed) = (segment.home(hash), 0);
        while !bucket.link_or_pass(hash, record, order) {
            passed += 1;
            (index, bucket) = segment.next(index, passed);
        }
        segment.header().len.store(segment.len() as u32 + 1, Relaxed);
    }

    /// Unlinks a record that a search for `hash` found under this lock.
    #[inline]
    pub(super) fn unlink(&self, hash: u64, found: &Found<'a>) {
        let segment = self.segment;
        found.bucket.clear(found.slot);
        let (mut index, mut bucket) = segment.home(hash);
        for passed in 1..=found.passed {
            bucket.unpass();
            (index, bucket) = segment.next(index, passed);
        }
        segment.header().len.store(segment.len() as u32 - 1, Relaxed);
    }

    /// Turns away every later writer, and frees the segment once its readers have left.
    ///
    /// # Safety
    /// The directory no longer leads to the segment.
    pub(super) unsafe fn retire(self, guard: &Guard) {
        self.lock.advance(REPLACED);
        // SAFETY: it is unreachable, and after that flag nobody can lock it to retire it again.
        unsafe { self.segment.retire(guard) };
    }
}
