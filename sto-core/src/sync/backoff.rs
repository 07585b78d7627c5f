//! Waiting for a lock.

use std::hint::spin_loop;
use std::time::Duration;

use crate::sync::{SHRUNK, yield_now};

/// Rounds of doubling spins, before a waiter starts to yield.
const SPINS: u32 = if SHRUNK { 1 } else { 6 };
/// Rounds before it starts to sleep, in case the holder has a lower priority or is itself blocked.
const YIELDS: u32 = 200;

/// Paces a loop that waits for another thread: it spins, then yields, then naps.
///
/// ```
/// # let ready = || true;
/// let mut backoff = sto_core::Backoff::new();
/// while !ready() {
///     backoff.snooze();
/// }
/// ```
#[derive(Debug, Default)]
pub struct Backoff {
    rounds: u32,
}

impl Backoff {
    /// A wait that has not begun.
    #[inline]
    pub const fn new() -> Self {
        Self { rounds: 0 }
    }

    /// Waits a little, and longer than last time.
    pub fn snooze(&mut self) {
        if cfg!(loom) || (SPINS..YIELDS).contains(&self.rounds) {
            yield_now();
        } else if self.is_spinning() {
            (0..2 << self.rounds).for_each(|_| spin_loop());
        } else {
            std::thread::sleep(Duration::from_micros(100));
        }
        self.rounds = self.rounds.saturating_add(1);
    }

    /// Whether the wait is still short enough for a thread that holds locks.
    #[inline]
    pub fn is_spinning(&self) -> bool {
        self.rounds < SPINS
    }

    /// Whether a second or more has gone by.
    pub(crate) fn has_waited_long(&self) -> bool {
        self.rounds > YIELDS + 10_000
    }
}
