//! The concurrent hash table with its records, which knows nothing of transactions.
//!
//! Each record is an allocation of its own, to which one bucket of the current segments points. It
//! keeps its address, and its entry its version, however the table grows and shrinks.

use std::convert::Infallible;
use std::marker::PhantomData;
use std::ptr::NonNull;

use sto_core::sync::atomic::Ordering::SeqCst;
use sto_core::{Guard, pinned};

use super::bucket::RecordPtr;
use super::removals::Log;
use super::scan::{Bookmark, Scan};
use super::segment::{Locked, Segment};
use super::table::Table;
use crate::map::Entry;

/// It does not hold its hash, so that one of three words fits the allocator's smallest block.
#[repr(C)]
pub(crate) struct Record<K, V> {
    pub(super) entry: Entry<V>,
    pub(super) key: K,
}

impl<K, V> Record<K, V> {
    /// # Safety
    /// `record` is from a segment of a table of these types, which was current at some time during
    /// `'a`, and the thread is pinned for `'a`. The record was then retired after the pin, if at all.
    #[inline]
    unsafe fn open<'a>(record: RecordPtr) -> &'a Self {
        // SAFETY: the caller says that it has this type and has not been freed.
        unsafe { record.cast().as_ref() }
    }
}

/// A segment whose records have these types.
pub(super) struct View<'a, K, V> {
    segment: Segment<'a>,
    records: PhantomData<&'a Record<K, V>>,
}

impl<'a, K, V> View<'a, K, V> {
    #[inline]
    pub(super) fn segment(&self) -> Segment<'a> {
        self.segment
    }

    /// The first record that may have this hash and that `wanted` accepts.
    #[inline]
    pub(super) fn search(
        &self,
        hash: u64,
        mut wanted: impl FnMut(&'a Record<K, V>) -> bool,
    ) -> Option<&'a Record<K, V>> {
        // SAFETY: a view is made from the table's directory, under a guard that lasts for `'a`.
        let open = |record| unsafe { Record::open(record) };
        self.segment.search(hash, |record| wanted(open(record))).map(|found| open(found.record))
    }

    /// The record that most likely has this hash.
    #[inline]
    pub(super) fn likeliest(&self, hash: u64) -> Option<&'a Record<K, V>> {
        // SAFETY: as in `search`.
        self.segment.likeliest(hash).map(|record| unsafe { Record::open(record) })
    }
}

/// A [`Scan`] whose records have these types.
pub(super) struct Records<'a, K, V> {
    scan: Scan<'a>,
    records: PhantomData<&'a Record<K, V>>,
}

impl<'a, K, V> Records<'a, K, V> {
    /// The next record. `leave` is shown each segment after the last of its records.
    #[inline]
    pub(super) fn next(
        &mut self,
        hash_of: impl Fn(&K) -> u64,
        mut leave: impl FnMut(Segment<'a>),
    ) -> Option<&'a Record<K, V>> {
        // SAFETY: the scan was made from the table's directory, under a guard that lasts for `'a`.
        let open = |record| unsafe { Record::<K, V>::open(record) };
        loop {
            if let Some(record) = self.scan.next_record(|record| hash_of(&open(record).key)) {
                return Some(open(record));
            }
            leave(self.scan.segment());
            if !self.scan.next_segment() {
                return None;
            }
        }
    }

    /// Where a later scan can begin, to come first to the bucket of the last record.
    pub(super) fn bookmark(&self) -> Bookmark {
        self.scan.bookmark()
    }
}

/// The right to link one record with a given hash.
pub(super) struct Vacancy<'a, K, V> {
    locked: Locked<'a>,
    hash: u64,
    records: PhantomData<*mut &'a Record<K, V>>,
}

impl<'a, K, V> Vacancy<'a, K, V> {
    /// The segment, which no other thread can change meanwhile.
    #[inline]
    pub(super) fn view(&self) -> View<'a, K, V> {
        View { segment: self.locked.segment(), records: PhantomData }
    }

    #[inline]
    pub(super) fn fill(self, key: K, entry: Entry<V>) -> &'a Record<K, V> {
        // SAFETY: a box is not null.
        let record =
            unsafe { NonNull::new_unchecked(sto_core::blocks::boxed(Record { entry, key })) };
        // SeqCst: pairs with `Bucket::tags`.
        self.locked.link(self.hash, record.cast(), SeqCst);
        // SAFETY: it is freed through the epoch, and the thread is pinned for `'a`.
        unsafe { record.as_ref() }
    }
}

/// Owns the records.
///
/// The order of the fields keeps `table` from sharing the address of the whole. A scan's bookmark is a
/// write to `table`, which would otherwise wake those who sleep on a missing key.
#[repr(C)]
pub(super) struct RawTable<K, V> {
    pub(super) log: Log,
    pub(super) table: Table,
    /// Invariant, since a shared table can be written.
    records: PhantomData<(Record<K, V>, *mut K)>,
}

// SAFETY: any thread may read a key or a value, or drop one that was removed.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for RawTable<K, V> {}
// SAFETY: as for `Send`.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for RawTable<K, V> {}

impl<K, V> RawTable<K, V> {
    /// A table with room for `capacity` records, which keeps room for `reserved` as it shrinks.
    pub(super) fn new(capacity: usize, reserved: usize) -> Self {
        Self { log: Log::new(), table: Table::new(capacity, reserved), records: PhantomData }
    }

    /// The segment for `hash`. A search of it finds every record that stays linked meanwhile.
    #[inline]
    pub(super) fn view<'a>(&'a self, hash: u64, guard: &'a Guard) -> View<'a, K, V> {
        View { segment: self.table.segment(hash, guard), records: PhantomData }
    }

    /// Every record that stays linked meanwhile, once each, and perhaps some others.
    pub(super) fn records<'a>(&'a self, from: Bookmark, guard: &'a Guard) -> Records<'a, K, V> {
        Records { scan: Scan::new(self.table.entries(guard), from), records: PhantomData }
    }

    /// # Safety
    /// The table is dropped next.
    #[allow(clippy::vec_box, reason = "they are in boxes already")]
    unsafe fn drain(&mut self) -> Vec<Box<Record<K, V>>> {
        // SAFETY: dropping the table only dissolves it again.
        let records = unsafe { self.table.dissolve() }.into_iter();
        // SAFETY: each record came from a box, and was linked once.
        records.map(|record| unsafe { Box::from_raw(record.as_ptr().cast()) }).collect()
    }

    pub(super) fn into_records(mut self) -> impl Iterator<Item = Record<K, V>> {
        // SAFETY: `self` is dropped on return.
        unsafe { self.drain() }.into_iter().map(|record| *record)
    }
}

impl<K, V> Drop for RawTable<K, V> {
    fn drop(&mut self) {
        // A vector goes on dropping after one of its elements has panicked.
        // SAFETY: this is the drop.
        drop(unsafe { self.drain() });
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> RawTable<K, V> {
    /// Makes room for a record. The table is unchanged if `hash_of` panics.
    ///
    /// A wait for another writer ends if `may_wait` returns an error.
    #[inline]
    pub(super) fn reserve<'a, E>(
        &'a self,
        hash: u64,
        hash_of: impl Fn(&K) -> u64,
        may_wait: impl Fn() -> Result<(), E>,
        guard: &'a Guard,
    ) -> Result<Vacancy<'a, K, V>, E> {
        // SAFETY: the table passes its own records, whose segment it has locked.
        let rehash = |record| hash_of(&unsafe { Record::<K, V>::open(record) }.key);
        loop {
            let locked = self.table.lock_unless(hash, guard, &may_wait)?;
            if !locked.segment().is_full() {
                return Ok(Vacancy { locked, hash, records: PhantomData });
            }
            self.table.grow(locked, hash, &rehash, guard);
        }
    }

    /// Sets a key's value in a table that is not shared yet, and returns whether the key is new.
    pub(super) fn load(&mut self, key: K, value: V, hash_of: impl Fn(&K) -> u64) -> bool
    where
        K: Eq,
    {
        let (hash, entry) = (hash_of(&key), Entry::present(value));
        pinned(|guard| {
            // SAFETY: the record is this table's, and the thread is pinned.
            let same = |record| unsafe { Record::<K, V>::open(record) }.key == key;
            if let Some(found) = self.table.segment(hash, guard).search(hash, same) {
                // SAFETY: nothing else refers to the record, since the table is borrowed exclusively.
                unsafe { found.record.cast::<Record<K, V>>().as_mut().entry = entry };
                return false;
            }
            let Ok(vacancy) = self.reserve(hash, hash_of, || Ok::<(), Infallible>(()), guard);
            vacancy.fill(key, entry);
            true
        })
    }

    /// Unlinks and retires a dead record, unless it is gone already, and gives back spare room.
    ///
    /// If `hash_of` panics, the record is gone all the same, and the room is kept.
    #[inline]
    pub(super) fn unlink(
        &self,
        hash: u64,
        record: &Record<K, V>,
        hash_of: impl Fn(&K) -> u64,
        guard: &Guard,
    ) {
        let locked = self.table.lock(hash, guard);
        let segment = locked.segment();
        let Some(found) = segment.search(hash, |linked| linked == NonNull::from(record).cast())
        else {
            return;
        };
        self.log.note(&locked, hash, &record.entry);
        locked.unlink(hash, &found);
        drop(locked);
        // The bucket's pointer, unlike one made from the reference, may be used to free the record.
        // SAFETY: it came from a box, and this thread has just unlinked it from the current segment.
        unsafe {
            crate::memory::retire_node::<K>(
                guard,
                found.record.as_ptr().cast(),
                sto_core::blocks::free_box::<Record<K, V>>,
                size_of::<Record<K, V>>(),
            )
        };
        if segment.is_sparse() {
            // SAFETY: the table passes its own records, whose segment it has locked.
            let rehash = |record| hash_of(&unsafe { Record::<K, V>::open(record) }.key);
            self.table.shrink(hash, &rehash, guard);
        }
    }
}
