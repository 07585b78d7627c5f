//! The concurrent hash table, which knows nothing of transactions.
//!
//! Buckets point to records, which never move. To grow, a writer locks every stripe, builds a larger
//! table of the same pointers, and publishes it. The old one stays as it was, so readers go on in it.

use std::marker::PhantomData;
use std::ptr::NonNull;

use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::sync::atomic::{AtomicIsize, AtomicPtr};
use sto_core::{Guard, Stamp, VersionGuard, pinned};

use super::bucket::{Bucket, SLOTS};
use crate::map::{Entry, Gap};
use crate::memory::{prefetch, table_with_capacity};

/// The flag on the stripes of a table that has been replaced.
const REPLACED: u8 = 1;

/// It does not hold its hash, so that one of two words fits the allocator's smallest block.
#[repr(C)]
pub(crate) struct Record<K, V> {
    pub(super) entry: Entry<V>,
    pub(super) key: K,
}

pub(super) struct Table<K, V> {
    /// A power of two of them.
    buckets: Box<[Bucket<Record<K, V>>]>,
    /// A power of two, and no more than there are buckets.
    stripes: Box<[Gap]>,
    /// How many more overflow buckets it may take before it is rebuilt. It stands in for a count of
    /// the records, which every insert would have to write. Relaxed: it is only a trigger.
    spare: Box<AtomicIsize>,
}

impl<K, V> Table<K, V> {
    fn with_buckets(buckets: usize) -> Self {
        let mut table = table_with_capacity(buckets);
        table.resize_with(buckets, Bucket::new);
        let stripes = (0..buckets.min(64).max(buckets / 16)).map(|_| Gap::new()).collect();
        Self {
            buckets: table.into(),
            stripes,
            spare: Box::new(AtomicIsize::new((buckets / 5) as isize)),
        }
    }

    /// Buckets fill to 70%, at which one in seven has overflowed.
    fn buckets_for(records: usize) -> usize {
        let scaled = records.checked_mul(24).expect("capacity overflow");
        scaled.div_ceil(17 * SLOTS).next_power_of_two()
    }

    #[inline(always)]
    fn bucket(&self, hash: u64) -> &Bucket<Record<K, V>> {
        // SAFETY: the length is a power of two.
        unsafe { self.buckets.get_unchecked(hash as usize & (self.buckets.len() - 1)) }
    }

    #[inline(always)]
    pub(super) fn stripe(&self, hash: u64) -> &Gap {
        &self.stripes[hash as usize & (self.stripes.len() - 1)]
    }

    pub(super) fn is_replaced(stamp: Stamp) -> bool {
        stamp.flags() & REPLACED != 0
    }

    /// The first record that may have this hash and that `wanted` accepts.
    #[inline(always)]
    pub(super) fn search<'a>(
        &'a self,
        hash: u64,
        mut wanted: impl FnMut(&'a Record<K, V>) -> bool,
    ) -> Option<&'a Record<K, V>> {
        // SAFETY: a table is borrowed only while pinned or exclusively, and it was current during
        // the pin. So any record that it holds was retired after the pin began, if at all.
        let open = |record: NonNull<Record<K, V>>| unsafe { record.as_ref() };
        self.bucket(hash).search(hash, |record| wanted(open(record))).map(open)
    }

    /// The record that most likely has this hash.
    #[inline(always)]
    pub(super) fn likeliest(&self, hash: u64) -> Option<&Record<K, V>> {
        // SAFETY: as in `search`.
        self.bucket(hash).likeliest(hash).map(|record| unsafe { record.as_ref() })
    }

    fn pointers(&self) -> impl Iterator<Item = NonNull<Record<K, V>>> {
        (0..self.buckets.len()).flat_map(|index| {
            let ahead = self.buckets.get(index + 2).into_iter();
            ahead
                .flat_map(Bucket::records)
                .take(SLOTS)
                .for_each(|record| prefetch(record.as_ptr()));
            self.buckets[index].records()
        })
    }

    pub(super) fn records(&self) -> impl Iterator<Item = &Record<K, V>> {
        // SAFETY: as in `search`.
        self.pointers().map(|record| unsafe { record.as_ref() })
    }

    fn link(&self, hash: u64, record: NonNull<Record<K, V>>) {
        if self.bucket(hash).link(hash, record) {
            self.spare.fetch_sub(1, Relaxed);
        }
    }
}

/// Owns the current table and the records in it.
pub(super) struct RawTable<K, V> {
    current: AtomicPtr<Table<K, V>>,
    /// Invariant, since a shared table can be written.
    records: PhantomData<(Record<K, V>, *mut K)>,
}

// SAFETY: any thread may read a key or a value, or drop one that was removed.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for RawTable<K, V> {}
// SAFETY: as for `Send`.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for RawTable<K, V> {}

impl<K, V> RawTable<K, V> {
    pub(super) fn with_capacity(records: usize) -> Self {
        let table = Table::with_buckets(Table::<K, V>::buckets_for(records));
        Self { current: AtomicPtr::new(Box::into_raw(Box::new(table))), records: PhantomData }
    }

    #[inline(always)]
    pub(super) fn table<'a>(&'a self, _: &'a Guard) -> &'a Table<K, V> {
        // SAFETY: a replaced table is retired, and the thread is pinned.
        // Acquire: pairs with the Release in `rebuild`.
        unsafe { &*self.current.load(Acquire) }
    }

    /// The records, which the table no longer holds.
    #[allow(clippy::vec_box, reason = "they are in boxes already")]
    fn drain(&mut self) -> Vec<Box<Record<K, V>>> {
        // Relaxed: the table is not shared.
        let current = self.current.swap(std::ptr::null_mut(), Relaxed);
        // SAFETY: it came from a box, and `self` has let go of it.
        let table = (!current.is_null()).then(|| unsafe { Box::from_raw(current) });
        let records = table.iter().flat_map(|table| &table.buckets).flat_map(Bucket::records);
        // SAFETY: each record came from a box, and was linked once.
        records.map(|record| unsafe { Box::from_raw(record.as_ptr()) }).collect()
    }

    pub(super) fn into_records(mut self) -> impl Iterator<Item = Record<K, V>> {
        self.drain().into_iter().map(|record| *record)
    }
}

impl<K, V> Drop for RawTable<K, V> {
    fn drop(&mut self) {
        // A vector goes on dropping after one of its elements has panicked.
        drop(self.drain());
    }
}

/// The right to link one record with a given hash.
pub(super) struct Vacancy<'a, K, V> {
    table: &'a Table<K, V>,
    hash: u64,
    lock: VersionGuard<'a>,
}

impl<'a, K, V> Vacancy<'a, K, V> {
    /// The table, in which records with this hash stay as they are.
    pub(super) fn table(&self) -> &'a Table<K, V> {
        self.table
    }

    pub(super) fn fill(self, key: K, entry: Entry<V>) -> &'a Record<K, V> {
        let record = NonNull::from(Box::leak(Box::new(Record { entry, key })));
        self.table.link(self.hash, record);
        self.lock.advance(0);
        // SAFETY: it is freed through the epoch, and the table is borrowed from a pin.
        unsafe { record.as_ref() }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> RawTable<K, V> {
    fn lock<'a>(&'a self, hash: u64, guard: &'a Guard) -> (&'a Table<K, V>, VersionGuard<'a>) {
        loop {
            let table = self.table(guard);
            let lock = table.stripe(hash).version().lock();
            if !Table::<K, V>::is_replaced(lock.stamp()) {
                return (table, lock);
            }
        }
    }

    /// Makes room for a record. The table is unchanged if `rehash` panics.
    #[inline]
    pub(super) fn reserve<'a>(
        &'a self,
        hash: u64,
        rehash: impl Fn(&K) -> u64,
        guard: &'a Guard,
    ) -> Vacancy<'a, K, V> {
        let (mut table, mut lock) = self.lock(hash, guard);
        if table.spare.load(Relaxed) <= 0 && table.bucket(hash).is_full() {
            drop(lock);
            self.rebuild(table, rehash, guard);
            (table, lock) = self.lock(hash, guard);
        }
        Vacancy { table, hash, lock }
    }

    /// Sets a key's value in a table that is not shared yet, and returns whether the key is new.
    pub(super) fn load(&mut self, key: K, value: V, hasher: impl Fn(&K) -> u64) -> bool
    where
        K: Eq,
    {
        let (hash, entry) = (hasher(&key), Entry::present(value));
        pinned(|guard| {
            // SAFETY: no other thread can reach the record.
            let same = |record: NonNull<Record<K, V>>| unsafe { record.as_ref() }.key == key;
            match self.table(guard).bucket(hash).search(hash, same) {
                // SAFETY: nothing else refers to it, since the table is borrowed exclusively.
                Some(mut record) => unsafe { record.as_mut().entry = entry },
                None => {
                    self.reserve(hash, hasher, guard).fill(key, entry);
                    return true;
                }
            }
            false
        })
    }

    /// Replaces `old` with a table that is as large as its records need, and no smaller than it.
    #[cold]
    fn rebuild(&self, old: &Table<K, V>, rehash: impl Fn(&K) -> u64, guard: &Guard) {
        let mut locks = Vec::with_capacity(old.stripes.len());
        for stripe in &old.stripes {
            let lock = stripe.version().lock();
            if Table::<K, V>::is_replaced(lock.stamp()) {
                return;
            }
            locks.push(lock);
        }
        let records = old.buckets.iter().flat_map(Bucket::records).count() + 1;
        let new = Table::with_buckets(Table::<K, V>::buckets_for(records).max(old.buckets.len()));
        let allowed = new.spare.load(Relaxed);
        for record in old.pointers() {
            // SAFETY: the locks keep it linked.
            new.link(rehash(&unsafe { record.as_ref() }.key), record);
        }
        // Keys that collide whatever the size must not cause a rebuild for each insert.
        let spare = new.spare.load(Relaxed);
        new.spare.store(spare.max((allowed - spare) / 2), Relaxed);
        for (index, stripe) in new.stripes.iter().enumerate() {
            stripe.inherit(&old.stripes[index & (old.stripes.len() - 1)]);
        }
        // Release: pairs with `table`.
        let old = self.current.swap(Box::into_raw(Box::new(new)), Release);
        locks.into_iter().for_each(|lock| _ = lock.advance(REPLACED));
        // SAFETY: it came from a box, and whoever held all its locks is the one to replace it.
        unsafe { guard.retire(old) };
        // Tables are few and large, and should not wait for a batch to fill.
        guard.hurry();
    }

    /// Unlinks and retires a dead record, unless it is gone already.
    pub(super) fn unlink(&self, hash: u64, record: &Record<K, V>, guard: &Guard) {
        let (table, lock) = self.lock(hash, guard);
        let bucket = table.bucket(hash);
        // The bucket's pointer, unlike one made from the reference, may be used to free the record.
        if let Some(linked) = bucket.records().find(|linked| *linked == NonNull::from(record)) {
            table.stripe(hash).bury(&record.entry);
            bucket.unlink(linked);
            lock.advance(0);
            // SAFETY: it came from a box, and this thread has just unlinked it from the current table.
            unsafe { guard.retire(linked.as_ptr()) };
        }
    }
}
