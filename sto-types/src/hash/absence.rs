//! How a transaction depends on a key being missing.
//!
//! The dependency is an item for the key's hash, and involves no version that other keys change. So
//! inserts and removals of other keys, placeholders, growth and shrinking abort nobody, and the
//! transaction's own changes need no special care.
//!
//! A validation must show that everything held at one moment, which lies between its two passes. The
//! first pass searches for records with the hash. Each must be absent, and its version is validated as
//! a read's is. The second pass searches again. It must find the same records, and the table's
//! [`removals`](super::removals) must show that no other came and went in between.
//!
//! A segment remembers only its last few removals. That is enough for a short validation. A transaction
//! that meets many missing keys opens the table's log, as does one whose last attempt lost because a
//! segment had forgotten.

use std::cell::Cell;
use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::ptr::{self, NonNull};

use sto_core::sync::SHRUNK;
use sto_core::{Check, Commit, Stamp, TItem, TObject, TxResult, Txn};

use super::raw::{RawTable, Record, View};
use super::removals::{Log, Mark, Removed};
use super::segment::Segment;
use crate::map::{Entry, Gap};
use crate::notes::note_only;

/// An attempt opens the log after so many sampled hashes, which is after about 64 missing keys.
const SAMPLES: u8 = if SHRUNK { 2 } else { 4 };

#[cfg(not(loom))]
std::thread_local! {
    /// Whether an attempt on this thread has lost for want of the log, and none has since committed
    /// with the log open.
    static WANTS_LOG: Cell<bool> = const { Cell::new(false) };
}
#[cfg(loom)]
loom::thread_local!(static WANTS_LOG: Cell<bool> = Cell::new(false));

/// Picks one hash in sixteen. Counting only those spares most transactions an item for the count.
#[inline]
fn is_sampled(hash: u64) -> bool {
    SHRUNK || hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 60 == 0
}

// The flags of an attempt's item count its sampled hashes, and stay at `SAMPLES` once it has the log open.
note_only!(impl[] Log);

/// Counts samples, and at [`SAMPLES`] opens the log until the attempt ends.
#[cold]
fn add_samples<'tx>(log: &'tx Log, tx: &Txn<'tx>, samples: u8) {
    let item = tx.item(log, ());
    let before = item.with(TItem::flags);
    item.set_flags(SAMPLES.min(before + samples));
    if before < SAMPLES && before + samples >= SAMPLES {
        let joined = log.open();
        tx.on_cleanup(move |committed| {
            log.close(joined);
            if committed {
                WANTS_LOG.with(|wants| wants.set(false));
            }
        });
    }
}

/// A gap for just this hash, if the attempt has the log open.
#[cold]
fn logged_gap<'tx>(log: &'tx Log, tx: &Txn<'tx>, hash: u64, segment: Segment<'_>) -> Option<Gap> {
    let is_open = tx.find(log, &()).is_some_and(|item| item.with(TItem::flags) == SAMPLES);
    is_open.then(|| log.gap_of(hash, segment))
}

/// The table and its hash function, which together can tell whether a hash is missing.
pub(super) struct Hashed<K, V, S> {
    pub(super) raw: RawTable<K, V>,
    pub(super) hasher: S,
}

/// That no record with some hash is present, apart from those that are known to have other keys.
pub(super) struct Missing {
    /// The sorted addresses of the records with other keys. The attempt keeps the slice.
    others: NonNull<[usize]>,
    /// What the first pass of the validation in progress found.
    first_pass: Cell<Option<(Mark, Tally)>>,
}

/// The number of some records, and the sum of their addresses.
///
/// Between the passes at most one record can go unnoticed by the evidence of removals: the one that
/// was being unlinked as the first began. So two passes with equal tallies found the same records.
#[derive(Clone, Copy, Default, PartialEq)]
struct Tally(usize, usize);

pub(super) fn address<K, V>(record: &Record<K, V>) -> usize {
    ptr::from_ref(record).addr()
}

impl<K: Hash, V, S: BuildHasher> Hashed<K, V, S> {
    #[inline]
    pub(super) fn hash_of(&self, key: &K) -> u64 {
        self.hasher.hash_one(key)
    }
}

impl<K: Hash + 'static, V: 'static, S: BuildHasher + 'static> Hashed<K, V, S> {
    /// Has the transaction depend on a key being missing, after a search of `segment` has missed it.
    ///
    /// `others` gives the sorted addresses of the records that had its hash.
    #[inline]
    pub(super) fn depend<'tx, M>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &M,
        hash: u64,
        segment: Segment<'_>,
        others: impl FnOnce() -> &'tx [usize],
    ) -> TxResult<()> {
        let (log, item) = (&self.raw.log, tx.item(self, hash).part_of(map));
        // An earlier list is kept, since a record that is not in it may have the earlier key.
        if item.with(|item| item.predicate().is_none()) {
            let missing = Missing { others: others().into(), first_pass: Cell::new(None) };
            item.edit_predicate(|predicate| *predicate = Some(missing));
            item.request_check();
            if WANTS_LOG.with(Cell::get) || tx.is_escalated() {
                add_samples(log, tx, SAMPLES);
            } else if is_sampled(hash) {
                add_samples(log, tx, 1);
            }
        }
        tx.cover(self.with_gap(tx, hash, segment, Gap::horizon))
    }

    /// Counts a key that the transaction is about to link, and may then read as missing.
    #[inline]
    pub(super) fn count_link<'tx>(&'tx self, tx: &Txn<'tx>, hash: u64) {
        // Where nothing was ever removed, the log has nothing to add.
        let horizon = || self.raw.table.segment(hash, tx.guard()).gap().horizon();
        if !tx.is_read_only() && is_sampled(hash) && horizon() != Stamp::INITIAL {
            add_samples(&self.raw.log, tx, 1);
        }
    }

    /// Shows `look` the narrowest gap that the attempt knows for a hash that `segment` serves.
    ///
    /// While another thread keeps removing keys, the segment's horizon is always too new for the
    /// transaction, which would then validate all that it has read at each missing key.
    #[inline]
    pub(super) fn with_gap<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        hash: u64,
        segment: Segment<'_>,
        look: impl FnOnce(&Gap) -> R,
    ) -> R {
        let log = &self.raw.log;
        if log.may_know_better(segment)
            && let Some(gap) = logged_gap(log, tx, hash, segment)
        {
            return look(&gap);
        }
        look(segment.gap())
    }

    /// Tallies the records that may have the missing key, or returns `None` if `accept` refuses one.
    #[inline]
    fn tally<'a>(
        &self,
        view: &View<'a, K, V>,
        hash: u64,
        missing: &Missing,
        mut accept: impl FnMut(&'a Record<K, V>) -> bool,
    ) -> Option<Tally> {
        // SAFETY: the attempt keeps the slice until after its callbacks.
        let others = unsafe { missing.others.as_ref() };
        let mut tally = Tally::default();
        let refused = view.search(hash, |record| {
            if self.hash_of(&record.key) != hash || others.binary_search(&address(record)).is_ok() {
                return false;
            }
            tally = Tally(tally.0 + 1, tally.1.wrapping_add(address(record)));
            !accept(record)
        });
        refused.is_none().then_some(tally)
    }
}

impl<K: Hash + 'static, V: 'static, S: BuildHasher + 'static> TObject for Hashed<K, V, S> {
    type Key = u64;
    type Write = Infallible;
    type Predicate = Missing;

    const CLEANS_UP: bool = false;
    const PROTECTS_ITSELF: bool = true;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    /// The first pass.
    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        item.predicate().is_none_or(|missing| {
            let hash = *item.key();
            let view = self.raw.view(hash, check.guard());
            let mark = self.raw.log.mark(view.segment());
            let tally = self.tally(&view, hash, missing, |record| {
                let read = check.read(record.entry.version(), || ());
                read.is_some_and(|((), stamp)| !Entry::<V>::is_present(stamp))
            });
            missing.first_pass.set(tally.map(|tally| (mark, tally)));
            tally.is_some()
        })
    }

    /// The second pass.
    fn check(&self, item: &TItem<Self>, check: &Check<'_>) -> bool {
        item.predicate().is_none_or(|missing| {
            let (hash, Some((mark, first))) = (*item.key(), missing.first_pass.take()) else {
                return false;
            };
            let view = self.raw.view(hash, check.guard());
            if self.tally(&view, hash, missing, |_| true) != Some(first) {
                return false;
            }
            let removed = self.raw.log.removed_since(mark, hash, view.segment());
            if removed == Removed::Unknown {
                WANTS_LOG.with(|wants| wants.set(true));
            }
            removed == Removed::No
        })
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
