//! The global version clock, which commits read and do not write.
//!
//! A commit loads the clock after it has taken its locks, and stamps its writes with something
//! larger. An attempt loads the clock as its *bound*. A stamp within the bound therefore comes from
//! a commit that held all its locks before the bound was taken, which is all that opacity needs.
//! Readers move the clock, when they have met newer stamps and want to stop revalidating for them.
//!
//! The word is laid out as a version is, with the runtime's own flags in place of the user's. A
//! commit thus learns of escalation and of sleepers from a load that it makes anyway.

use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::{Padded, global, seq_cst_order};
use crate::version::{FLAGS, TICK};

/// A transaction has escalated, and no other may commit a write.
pub(crate) const ESCALATED: u64 = 1;
/// Some transaction is asleep in `retry`.
pub(crate) const SLEEPERS: u64 = 2;
/// Statistics are being gathered.
pub(crate) const RECORDING: u64 = 4;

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
    let time = stamp & !FLAGS;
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
