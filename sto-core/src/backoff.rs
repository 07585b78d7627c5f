//! Waiting for a lock, and between attempts.

use std::hint::spin_loop;
use std::sync::OnceLock;
use std::time::Duration;

use crate::sync::{SHRUNK, yield_now};
use crate::thread;

/// Rounds of doubling spins, before a waiter starts to yield.
const SPINS: u32 = if SHRUNK { 1 } else { 6 };
/// Rounds before it starts to sleep, in case the holder has a lower priority or is itself blocked.
const YIELDS: u32 = 200;
/// The most pauses after a first lost attempt. Each further loss doubles it.
const FIRST_PAUSE: u64 = 64;
const MOST_DOUBLINGS: u32 = 6;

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

/// Waits after an attempt has lost `losses` times in a row, for a time chosen by `random`.
pub(crate) fn after_loss(losses: u32, random: u64) {
    static CORES: OnceLock<usize> = OnceLock::new();
    if cfg!(loom) {
        return yield_now();
    }
    let cores = CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from));
    // The winner may be descheduled with locks held, and then spinning only delays it.
    if losses > MOST_DOUBLINGS || (losses > 1 && thread::count() > *cores) {
        yield_now();
    }
    let most = FIRST_PAUSE << losses.saturating_sub(1).min(MOST_DOUBLINGS);
    (0..random % most).for_each(|_| spin_loop());
}
