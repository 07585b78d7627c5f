//! A stamp that outlives its version.

use super::{FLAGS, Stamp, TICK};
use crate::const_unless_loom;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;

/// The newest of some stamps, which outlives the versions they came from.
///
/// A structure that unlinks dead entries keeps one, so that a transaction that finds a key missing
/// can tell how long that has been so: see [`Txn::cover`](crate::Txn::cover).
///
/// ```
/// use sto_core::{Horizon, Version};
///
/// let horizon = Horizon::new();
/// let died = Version::new().lock().advance(0);
/// horizon.raise(died);
/// assert_eq!(horizon.stamp(), died);
/// ```
#[derive(Debug)]
pub struct Horizon(AtomicU64);

impl Horizon {
    const_unless_loom! {
        /// A horizon at [`Stamp::INITIAL`].
        #[inline]
        pub fn new() -> Self {
            Self(AtomicU64::new(TICK))
        }
    }

    /// Moves the horizon up to `stamp`. Do this before unlinking the entry.
    #[inline]
    pub fn raise(&self, stamp: Stamp) {
        // Relaxed: the structure's own release of the unlink publishes this.
        if self.0.load(Relaxed) < stamp.0 & !FLAGS {
            self.0.fetch_max(stamp.0 & !FLAGS, Relaxed);
        }
    }

    /// The newest stamp so far, without flags. Load it after finding the entry gone.
    #[inline]
    pub fn stamp(&self) -> Stamp {
        // Relaxed: see `raise`.
        Stamp(self.0.load(Relaxed))
    }
}

impl Default for Horizon {
    fn default() -> Self {
        Self::new()
    }
}
