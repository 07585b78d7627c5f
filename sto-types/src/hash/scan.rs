//! A walk over all records, which takes no lock, while the table grows and shrinks.
//!
//! Read with its bits reversed, a hash's index in the directory is a *position* on a circle, of which
//! each segment covers one arc. A scan goes once around the circle. At each position it visits the
//! segment that the directory gives, and moves to the end of that segment's arc. If segments have merged
//! meanwhile, part of the arc is already done, and the scan hashes the keys to leave that part out.
//!
//! So a record that stays linked throughout comes exactly once, and any other at most once. The scan
//! keeps to the array of entries that it began with, which stops changing when the table outgrows it.
//! That bounds the number of segments that it visits, however fast other threads insert.

use std::ops::Range;

use super::bucket::{Bucket, RecordPtr, Slots};
use super::directory::{Entries, index_of};
use super::segment::{HOME_BITS, Segment};
use crate::memory::prefetch;

/// The number of positions.
const CIRCLE: u64 = 1 << 63;

fn position_of(hash: u64) -> u64 {
    (index_of(hash) as u64).reverse_bits() >> 1
}

/// The segment at a position, and its arc.
fn segment_at(entries: Entries<'_>, position: u64) -> (Segment<'_>, Range<u64>) {
    let segment = entries.segment((position << 1).reverse_bits() << HOME_BITS);
    let length = CIRCLE >> segment.shape().depth;
    let start = position & !(length - 1);
    (segment, start..start + length)
}

/// A place at which a scan can begin. Wherever that is, the scan covers the whole table.
#[derive(Clone, Copy, Default)]
pub(super) struct Bookmark {
    position: u64,
    bucket: usize,
}

pub(super) struct Scan<'a> {
    entries: Entries<'a>,
    /// Where the first segment's arc starts. Distances are measured from here.
    origin: u64,
    /// The first segment, and the number of its buckets that were left for the end.
    postponed: Option<(Segment<'a>, usize)>,
    segment: Segment<'a>,
    /// The distances that this visit to `segment` is to cover.
    covering: Range<u64>,
    /// Whether `segment` also has records at other distances.
    overlaps: bool,
    /// The buckets of `segment` that are still to come.
    buckets: Range<usize>,
    /// The bucket before those, and its slots that are still to come.
    bucket: &'a Bucket,
    slots: Slots,
}

impl<'a> Scan<'a> {
    pub(super) fn new(entries: Entries<'a>, from: Bookmark) -> Self {
        let (segment, arc) = segment_at(entries, from.position);
        let first = from.bucket.min(segment.buckets().len());
        Self {
            entries,
            origin: arc.start,
            postponed: (first > 0).then_some((segment, first)),
            segment,
            covering: 0..arc.end - arc.start,
            overlaps: false,
            buckets: first..segment.buckets().len(),
            bucket: &segment.buckets()[0],
            slots: Slots::default(),
        }
    }

    /// The segment that is being visited.
    #[inline]
    pub(super) fn segment(&self) -> Segment<'a> {
        self.segment
    }

    /// The place of the bucket that held the last record.
    pub(super) fn bookmark(&self) -> Bookmark {
        let position = (self.origin + self.covering.start) % CIRCLE;
        Bookmark { position, bucket: self.buckets.start.saturating_sub(1) }
    }

    /// The next record of the segment that is being visited.
    #[inline]
    pub(super) fn next_record(&mut self, rehash: impl Fn(RecordPtr) -> u64) -> Option<RecordPtr> {
        loop {
            while let Some(slot) = self.slots.next() {
                // SAFETY: the slot came from this bucket's tags.
                let record = unsafe { self.bucket.record(slot) };
                let distance = || position_of(rehash(record)).wrapping_sub(self.origin) % CIRCLE;
                if !self.overlaps || self.covering.contains(&distance()) {
                    return Some(record);
                }
            }
            let (buckets, index) = (self.segment.buckets(), self.buckets.next()?);
            if let Some(ahead) = buckets.get(index + 2) {
                ahead.records().for_each(|record| prefetch(record.as_ptr()));
            }
            self.bucket = &buckets[index];
            self.slots = self.bucket.tags().used();
        }
    }

    /// Moves on to the next segment, and returns whether there is one.
    pub(super) fn next_segment(&mut self) -> bool {
        let done = self.covering.end;
        if done < CIRCLE {
            let position = (self.origin + done) % CIRCLE;
            let (segment, arc) = segment_at(self.entries, position);
            let end = done + (arc.end - position);
            self.overlaps = arc.start < position || end > CIRCLE;
            self.covering = done..end.min(CIRCLE);
            (self.segment, self.buckets) = (segment, 0..segment.buckets().len());
        } else if let Some((segment, buckets)) = self.postponed.take() {
            (self.covering, self.overlaps) = (CIRCLE..CIRCLE, false);
            (self.segment, self.buckets) = (segment, 0..buckets);
        } else {
            return false;
        }
        true
    }
}
