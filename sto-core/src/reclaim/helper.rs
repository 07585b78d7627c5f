//! The thread that frees garbage whose own thread has gone quiet or exited.
//!
//! It starts when a bin is first left with garbage, and exits when it has had nothing to do for a
//! while. It leaves alone a bin whose owner keeps collecting. If it cannot be started, the threads that
//! collect their own garbage do its work as well.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use super::bin::Bin;
use super::grace::Participant;
use crate::sync::{Backoff, Condvar, Mutex, global, local};

/// Garbage that has waited for a whole period is taken over.
const PERIOD: Duration = Duration::from_millis(10);
const LINGER: Duration = Duration::from_secs(1);
/// How long a thread waits for another's destructors, which may in turn be waiting for it.
const PATIENCE: Duration = Duration::from_millis(500);
/// The most generations of garbage that one round follows, so that an endless one starves no other.
const LONGEST_CASCADE: usize = 1 << 16;

struct Listed {
    bins: Vec<Arc<Bin>>,
    /// The bins of exiting threads, which wait until `rounds` shows that these have had their turn.
    urgent: Vec<Arc<Bin>>,
    rounds_begun: u64,
    rounds_ended: u64,
    running: bool,
}

global! {
    static LISTED: Mutex<Listed> = Mutex::new(Listed {
        bins: Vec::new(),
        urgent: Vec::new(),
        rounds_begun: 0,
        rounds_ended: 0,
        running: false,
    });
}
global! {
    static CHANGED: Condvar = Condvar::new();
}
global! {
    /// Working towards a ticket pins the thread, so two that did it at once could both fail.
    static RIPENING: Mutex<()> = Mutex::new(());
}

local! {
    static IS_HELPER: Cell<bool> = Cell::new(false);
}
local! {
    /// The helper's own bin, if its destructors have added to it.
    static OFFSPRING: Cell<Option<*const Bin>> = Cell::new(None);
}

/// Counts the bins that have been gone through. Relaxed: it only shows that the helper is getting on.
static PASSES: AtomicUsize = AtomicUsize::new(0);

/// Whether there is garbage and no helper. Relaxed: it is only advice.
static UNAIDED: AtomicBool = AtomicBool::new(false);

/// Makes sure that whatever is in `bin` is freed, even if its owner never collects again.
pub(super) fn entrust(bin: &Arc<Bin>) {
    if !bin.list() {
        return;
    }
    let mut listed = LISTED.lock();
    listed.bins.push(bin.clone());
    if !listed.running && !cfg!(loom) {
        let thread = std::thread::Builder::new().name("sto-reclaim".to_owned());
        listed.running = thread.spawn(help).is_ok();
        UNAIDED.store(!listed.running, Relaxed);
    } else if listed.bins.len() == 1 {
        CHANGED.notify_all();
    }
}

/// Has the helper free what is ripe in an entrusted bin now, and waits unless that stalls.
pub(super) fn await_round(bin: &Arc<Bin>) {
    let mut listed = LISTED.lock();
    if listed.running {
        listed.urgent.push(bin.clone());
        CHANGED.notify_all();
        let round = listed.rounds_begun + 1;
        let is_over = |listed: &mut Listed| listed.rounds_ended >= round;
        let (mut seen, mut over) = (None, false);
        while !over && seen.replace(PASSES.load(Relaxed)) != Some(PASSES.load(Relaxed)) {
            (listed, over) = CHANGED.wait_until(listed, Some(Instant::now() + PATIENCE), is_over);
        }
    }
}

fn help() {
    IS_HELPER.with(|is_helper| is_helper.set(true));
    let (participant, mut next) = (Participant::new(), Instant::now() + PERIOD);
    let mut listed = LISTED.lock();
    loop {
        if listed.bins.is_empty() {
            let has_work = |listed: &mut Listed| listed.bins.len() + listed.urgent.len() > 0;
            let woken;
            (listed, woken) = CHANGED.wait_until(listed, Some(Instant::now() + LINGER), has_work);
            if !woken {
                listed.running = false;
                return;
            }
            next = Instant::now() + PERIOD;
        }
        (listed, _) = CHANGED.wait_until(listed, Some(next), |listed| !listed.urgent.is_empty());
        listed.rounds_begun += 1;
        let mut bins = std::mem::take(&mut listed.urgent);
        if Instant::now() >= next {
            bins.extend(listed.bins.iter().filter(|bin| bin.is_neglected()).cloned());
            next = Instant::now() + PERIOD;
        }
        drop(listed);
        free_ripe(&participant, &bins);
        listed = LISTED.lock();
        listed.bins.retain(|bin| !bin.unlist());
        listed.rounds_ended += 1;
        CHANGED.notify_all();
    }
}

/// Does the helper's work, if there is no helper.
pub(super) fn stand_in(participant: &Participant) {
    if UNAIDED.load(Relaxed) {
        let bins = LISTED.lock().bins.clone();
        free_ripe(participant, &bins);
        LISTED.lock().bins.retain(|bin| !bin.unlist());
    }
}

/// Gives tickets to all the garbage in `bins` and ripens them. Returns the end of each bin.
pub(super) fn ripen(participant: &Participant, bins: &[Arc<Bin>]) -> Vec<u64> {
    let (tickets, ends): (Vec<_>, _) = bins.iter().map(|bin| bin.seal()).unzip();
    let _alone = RIPENING.lock();
    participant.ripen(tickets.into_iter().max().unwrap_or(0));
    ends
}

fn free_ripe(participant: &Participant, bins: &[Arc<Bin>]) {
    ripen(participant, bins);
    for bin in bins {
        bin.free_ripe(u64::MAX, &mut None);
        PASSES.fetch_add(1, Relaxed);
    }
    // A destructor's transaction may retire the next value of a chain, which should not wait a period.
    for bin in std::iter::from_fn(|| OFFSPRING.with(Cell::take)).take(LONGEST_CASCADE) {
        // SAFETY: `note_offspring` leaked this reference.
        let bin = [unsafe { Arc::from_raw(bin) }];
        ripen(participant, &bin);
        bin[0].free_ripe(u64::MAX, &mut None);
        PASSES.fetch_add(1, Relaxed);
    }
    // SAFETY: as above.
    drop(OFFSPRING.with(Cell::take).map(|bin| unsafe { Arc::from_raw(bin) }));
}

/// Notes that a destructor on the helper's thread has put garbage into `bin`.
pub(super) fn note_offspring(bin: &Arc<Bin>) {
    if IS_HELPER.with(Cell::get) && OFFSPRING.with(Cell::get).is_none() {
        OFFSPRING.with(|offspring| offspring.set(Some(Arc::into_raw(bin.clone()))));
    }
}

/// The bins that may have garbage.
pub(super) fn entrusted() -> Vec<Arc<Bin>> {
    LISTED.lock().bins.clone()
}

/// Waits while other threads free garbage from before `end`, unless they stall. Says whether any did.
pub(super) fn outwait(bin: &Bin, end: u64) -> bool {
    let (mut backoff, mut last) = (Backoff::new(), None);
    while let Some(progress) = bin.progress_before(end) {
        match last {
            Some((same, since)) if same == progress && !cfg!(loom) => {
                if Instant::now() > since + PATIENCE {
                    return false;
                }
            }
            _ => last = Some((progress, Instant::now())),
        }
        backoff.snooze();
    }
    last.is_some()
}
