//! Waiting between attempts.

use std::cell::Cell;
use std::hint::spin_loop;
use std::sync::OnceLock;
// Not the checker's, and Relaxed: these guide heuristics alone.
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::yield_now;

/// The most pauses after a first lost attempt. Each further loss doubles it.
const FIRST_PAUSE: u64 = 64;
const MOST_DOUBLINGS: u32 = 6;

static ALIVE: AtomicUsize = AtomicUsize::new(0);

/// A live thread that has used the runtime.
pub(crate) struct Contender {
    number: usize,
    random: Cell<u64>,
}

impl Contender {
    pub(crate) fn new() -> Self {
        static NUMBERS: AtomicUsize = AtomicUsize::new(0);
        ALIVE.fetch_add(1, Relaxed);
        let number = if cfg!(loom) { 0 } else { NUMBERS.fetch_add(1, Relaxed) };
        Self { number, random: Cell::new(number as u64) }
    }

    /// Differs between threads that are alive together, mostly.
    #[inline(always)]
    pub(crate) fn number(&self) -> usize {
        self.number
    }

    /// Waits for a random time, after an attempt has lost `losses` times in a row.
    pub(crate) fn pause(&self, losses: u32) {
        static CORES: OnceLock<usize> = OnceLock::new();
        if cfg!(loom) {
            return yield_now();
        }
        let cores =
            CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from));
        // The winner may be descheduled with locks held, and then spinning only delays it.
        if losses > MOST_DOUBLINGS || (losses > 1 && ALIVE.load(Relaxed) > *cores) {
            yield_now();
        }
        let most = FIRST_PAUSE << losses.saturating_sub(1).min(MOST_DOUBLINGS);
        (0..self.next_random() % most).for_each(|_| spin_loop());
    }

    /// SplitMix64.
    fn next_random(&self) -> u64 {
        let state = self.random.get().wrapping_add(0x9e37_79b9_7f4a_7c15);
        self.random.set(state);
        let mixed = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        mixed ^ mixed >> 31
    }
}

impl Drop for Contender {
    fn drop(&mut self) {
        ALIVE.fetch_sub(1, Relaxed);
    }
}
