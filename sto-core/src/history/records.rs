//! The table of old values.
//!
//! A version's records form a *chain*, which is filed under the version's present stamp. A unique stamp
//! belongs to one version for ever, so an object that is moved keeps its history, and one that takes
//! over its address gets none of it. A change that offers no old value leaves the chain behind, and
//! the snapshot then finds nothing rather than something wrong.

use std::any::Any;
use std::ptr::NonNull;

use super::is_needed;
use super::lane::{Chain, Lane, Record};
use super::old::Old;
use crate::reclaim::Guard;
use crate::sync::{Mutex, Padded, global};
use crate::version::clock::{LANES, lane};
use crate::version::{LOW, UNIQUE, Version};

/// How many chains a closing snapshot goes through before it lets commits have the lock.
const STINT: usize = 256;

global! {
    static CHAINS: [Padded<Mutex<Lane>>; LANES] = lanes();
}

#[cfg(not(loom))]
const fn lanes() -> [Padded<Mutex<Lane>>; LANES] {
    [const { Padded(Mutex::new(Lane::new())) }; LANES]
}

#[cfg(loom)]
fn lanes() -> [Padded<Mutex<Lane>>; LANES] {
    Default::default()
}

/// Files a version's chain under the unique stamp `after`, which its commit is about to give it.
///
/// If a snapshot needs the value from `before`, this records the one that `old` gives, and says so.
pub(crate) fn keep<T: Any + Send + Sync>(before: u64, after: u64, old: impl FnOnce() -> T) -> bool {
    let from = if before & UNIQUE == 0 { 0 } else { before & !LOW };
    let until = after & !LOW;
    let mut chains = CHAINS[lane(after)].lock();
    if from > 0 {
        chains.refile(from, until);
    }
    // Under the lock, so that a snapshot that closes later finds the record when it prunes.
    if !is_needed(from, until) {
        return false;
    }
    let newest_first = chains.records(until).iter_mut().rev();
    let mut of_this_commit = newest_first.take_while(|record| record.until == until);
    let is_first = !of_this_commit.any(|record| record.value.get::<T>().is_some());
    if is_first {
        chains.add(Record { from, until, value: Old::new(old()) });
    }
    is_first
}

/// Shows `visit` the records of one type in the chain that [`keep`] has filed under `after`.
pub(crate) fn for_each<T: Any>(after: u64, visit: impl FnMut(&T)) {
    let mut chains = CHAINS[lane(after)].lock();
    chains.records(after & !LOW).iter_mut().filter_map(|record| record.value.get()).for_each(visit);
}

/// The value that `version`, which was last seen at the unique `stamp`, covered at `moment`.
///
/// The outer `None` means that the version is locked, or has no unique stamp any more. The value stays
/// in place until the snapshot closes.
pub(crate) fn find<T: Any>(
    version: &Version,
    stamp: u64,
    moment: u64,
) -> Option<Option<NonNull<T>>> {
    // A commit needs this lock to move the chain, and has the version locked while it does.
    let mut chains = CHAINS[lane(stamp)].lock();
    let stamp = version.try_stamp().filter(|now| now.0 & UNIQUE != 0)?;
    let records = chains.records(stamp.0 & !LOW);
    let past = records.partition_point(|record| record.until <= moment);
    let mut current = records[past..].iter_mut().take_while(|record| record.from <= moment);
    Some(current.find_map(|record| record.value.lend()))
}

/// Retires the records that the snapshot at `closed` was the last to need.
///
/// `others` are the sorted moments that were open when the clock read `now`, after it had left them. Its
/// cost is in proportion to what has changed since `closed`.
pub(super) fn prune(closed: u64, others: &[u64], now: u64, guard: &Guard) {
    let is_wanted = |record: &Record| {
        let first = others.get(others.partition_point(|&moment| moment < record.from));
        record.until > now || first.is_some_and(|&moment| moment < record.until)
    };
    let mut unwanted = Vec::new();
    for lane in CHAINS.iter() {
        // A chain that a commit moves meanwhile only moves ahead, so none is missed.
        let mut next = Some(closed);
        while let Some(start) = next.take() {
            let mut chains = lane.lock();
            // Past `now` the commits could keep ahead of this for ever, so it keeps the lock.
            next = chains.stamp_after(start, STINT).filter(|&stamp| stamp <= now);
            chains.sift(start..next.unwrap_or(u64::MAX), |chain: &mut Chain| {
                let mut at = 0;
                while at < chain.len() {
                    match is_wanted(&chain[at]) {
                        true => at += 1,
                        false => unwanted.push(chain.remove(at).value),
                    }
                }
            });
        }
    }
    if !unwanted.is_empty() {
        // SAFETY: the box is new, and no snapshot needs its values. Other readers of them are pinned.
        unsafe { guard.retire_superseded(Box::into_raw(Box::new(unwanted))) };
    }
}
