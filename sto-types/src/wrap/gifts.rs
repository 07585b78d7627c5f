//! Validation for a pool that commits add to and open transactions take from.
//!
//! What a transaction takes may come from a commit that is newer than its reads, and it must then
//! validate them. Doing that for each unit would take quadratic time, so the pool remembers a stamp
//! that is newer than its latest addition, and a transaction validates only if it is older than that.

use sto_core::{Horizon, TxResult, Txn, Version};

/// When a commit last added to a pool.
#[derive(Default)]
pub(super) struct Gifts(Horizon);

impl Gifts {
    /// Notes an addition. Call it from `install`, before the addition can be taken.
    ///
    /// Whatever publishes the addition to its taker publishes the stamp too.
    #[inline]
    pub(super) fn announce(&self) {
        self.0.raise(Version::new().lock().advance(0));
    }

    /// Makes sure that what the transaction has just taken from the pool fits its other reads.
    #[inline]
    pub(super) fn accept(&self, tx: &Txn<'_>) -> TxResult<()> {
        tx.cover(self.0.stamp())
    }
}
