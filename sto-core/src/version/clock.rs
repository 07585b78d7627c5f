//! The global version clock, which commits read and do not write.
//!
//! A commit loads the clock after it has taken its locks, and stamps its writes with something
//! larger. An attempt loads the clock as its *bound*. A stamp within the bound therefore comes from
//! a commit that held all its locks before the bound was taken, which is all that opacity needs.
//! Readers move the clock, when they have met newer stamps and want to stop revalidating for them.
//!
//! The word is laid out as a version is, with the runtime's own flags in place of the user's. A
//! commit thus learns of escalation, sleepers and snapshots from a load that it makes anyway.
//!
//! While a snapshot is open, commits do write the clock: each reserves a unique stamp for every
//! version that it has locked. A unique stamp is thus later than a snapshot's moment exactly if its
//! commit is, and any other stamp is from before all the snapshots that are open.

use super::{FLAGS, LOW, TICK, UNIQUE, Version};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::{Padded, global, seq_cst_order};

/// A transaction has escalated, and no other may commit a write to what it has claimed.
pub(crate) const ESCALATED: u64 = 1;
/// Some transaction is asleep in `retry`.
pub(crate) const SLEEPERS: u64 = 2;
/// Statistics are being gathered.
pub(crate) const RECORDING: u64 = 4;
pub(crate) const SNAPSHOTS: u64 = 8;

/// Unique stamps fall into this many lanes, and those of one version stay in one lane.
pub(crate) const LANES: usize = if cfg!(loom) { 1 } else { 16 };
/// The time that one unique stamp takes up.
const STRIDE: u64 = TICK * LANES as u64;
/// How far a snapshot moves the clock as it opens, to pass the stamps that have run ahead of it.
const LEAP: u64 = TICK * if crate::sync::SHRUNK { 1 } else { 4096 };

global! {
    static CLOCK: Padded<AtomicU64> = Padded(AtomicU64::new(TICK));
}

// Every access is SeqCst, and pairs with those on version words. A committer locks and then loads
// the clock; a reader, sleeper or escalator accesses the clock and then loads versions. One of the
// two must see the other.

/// The clock and its flags, for one who holds locks.
#[inline(always)]
pub(crate) fn after_locking() -> u64 {
    seq_cst_order();
    CLOCK.load(SeqCst)
}

/// The clock and its flags, for one who is about to read versions.
#[inline(always)]
pub(crate) fn before_reading() -> u64 {
    let now = CLOCK.load(SeqCst);
    seq_cst_order();
    now
}

/// Moves the clock up to `stamp`. Returns the clock, and whether this call wrote it.
pub(crate) fn catch_up(stamp: u64) -> (u64, bool) {
    let time = stamp & !LOW;
    let moved =
        CLOCK.fetch_update(SeqCst, SeqCst, |now| (now < time).then_some(time | now & FLAGS));
    seq_cst_order();
    match moved {
        Ok(_) => (time, true),
        Err(now) => (now, false),
    }
}

/// Raises or lowers one flag.
pub(crate) fn set_flag(flag: u64, raised: bool) {
    if raised {
        CLOCK.fetch_or(flag, SeqCst);
    } else {
        CLOCK.fetch_and(!flag, SeqCst);
    }
    seq_cst_order();
}

/// Changes the clock, and returns what it held.
fn update(change: impl Fn(u64) -> u64) -> u64 {
    let (Ok(before) | Err(before)) = CLOCK.fetch_update(SeqCst, SeqCst, |now| Some(change(now)));
    seq_cst_order();
    before
}

/// Raises the flag for snapshots and moves the clock in one step. Returns the new moment, as a bound.
pub(crate) fn open_snapshot() -> u64 {
    let before = update(|now| (now + LEAP) | SNAPSHOTS);
    (before + LEAP) | LOW
}

pub(crate) fn lane(stamp: u64) -> usize {
    (stamp / TICK) as usize % LANES
}

/// Unique stamps for one commit. No snapshot's moment falls among them.
pub(crate) struct Reserved {
    next: u64,
}

/// Reserves `count` unique stamps that are later than `floor`. A commit takes effect at this moment.
pub(crate) fn reserve(floor: u64, count: usize) -> Reserved {
    let first = |now: u64| (now.max(floor) | (STRIDE - 1)) + 1;
    let last = |now| (first(now) + count as u64 * STRIDE) | now & FLAGS;
    let before = update(last);
    Reserved { next: first(before) }
}

impl Reserved {
    /// The stamp that follows `before` in `version`, with the flags of `proposed`.
    pub(crate) fn take(&mut self, version: &Version, before: u64, proposed: u64) -> u64 {
        let scattered = || (version.address() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
        let lane = lane(if before & UNIQUE != 0 { before } else { scattered() });
        self.next += STRIDE;
        (self.next - STRIDE + lane as u64 * TICK) | UNIQUE | proposed & FLAGS
    }
}
