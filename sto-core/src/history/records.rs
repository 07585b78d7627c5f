//! The table of old values.
//!
//! A version's records form a *chain*, which is filed under the version's present stamp. A unique stamp
//! belongs to one version for ever, so an object that is moved keeps its history, and one that takes
//! over its address gets none of it. A change that offers no old value leaves the chain behind, and
//! the snapshot then finds nothing rather than something wrong.

use std::any::Any;
use std::collections::BTreeMap;
use std::ptr::NonNull;

use smallvec::SmallVec;

use super::is_needed;
use crate::reclaim::Guard;
use crate::sync::{Mutex, Padded, global, ignore_panic};
use crate::version::clock::{LANES, lane};
use crate::version::{LOW, UNIQUE, Version};

/// How many chains a closing snapshot goes through before it lets commits have the lock.
const STINT: usize = 256;

type Value = dyn Any + Send + Sync;

/// A value that snapshots borrow. It is a box, which must not claim to be the only way to it.
struct Old(NonNull<Value>);

// SAFETY: it owns a value that is `Send`.
unsafe impl Send for Old {}

impl Old {
    fn new(value: impl Any + Send + Sync) -> Self {
        Self(NonNull::from(Box::leak(Box::new(value) as Box<Value>)))
    }

    fn get<T: Any>(&self) -> Option<NonNull<T>> {
        // SAFETY: it owns the value, which is only ever shared.
        unsafe { self.0.as_ref() }.downcast_ref().map(NonNull::from)
    }
}

impl Drop for Old {
    fn drop(&mut self) {
        // SAFETY: `new` leaked this box.
        ignore_panic(|| drop(unsafe { Box::from_raw(self.0.as_ptr()) }));
    }
}

/// The value that was current from the stamp `from` until the stamp `until`.
struct Record {
    from: u64,
    until: u64,
    value: Old,
}

/// Oldest first.
type Chain = SmallVec<[Record; 1]>;

global! {
    static CHAINS: [Padded<Mutex<BTreeMap<u64, Chain>>>; LANES] = lanes();
}

#[cfg(not(loom))]
const fn lanes() -> [Padded<Mutex<BTreeMap<u64, Chain>>>; LANES] {
    [const { Padded(Mutex::new(BTreeMap::new())) }; LANES]
}

#[cfg(loom)]
fn lanes() -> [Padded<Mutex<BTreeMap<u64, Chain>>>; LANES] {
    Default::default()
}

/// Files a version's chain under the unique stamp `after`, which its commit is about to give it.
///
/// If a snapshot needs the value from `before`, this records the one that `old` gives, and says so.
pub(crate) fn keep<T: Any + Send + Sync>(before: u64, after: u64, old: impl FnOnce() -> T) -> bool {
    let from = if before & UNIQUE == 0 { 0 } else { before & !LOW };
    let until = after & !LOW;
    let mut chains = CHAINS[lane(after)].lock();
    if let Some(chain) = (from > 0).then(|| chains.remove(&from)).flatten() {
        chains.insert(until, chain);
    }
    // Under the lock, so that a snapshot that closes later finds the record when it prunes.
    if !is_needed(from, until) {
        return false;
    }
    let chain = chains.entry(until).or_default();
    let mut of_this_commit = chain.iter().rev().take_while(|record| record.until == until);
    let is_first = !of_this_commit.any(|record| record.value.get::<T>().is_some());
    if is_first {
        chain.push(Record { from, until, value: Old::new(old()) });
    }
    is_first
}

/// Shows `visit` the records of one type in the chain that [`keep`] has filed under `after`.
pub(crate) fn for_each<T: Any>(after: u64, mut visit: impl FnMut(&T)) {
    let chains = CHAINS[lane(after)].lock();
    let records = chains.get(&(after & !LOW)).into_iter().flatten();
    // SAFETY: a record in the table owns its value.
    records.filter_map(|record| record.value.get()).for_each(|old| visit(unsafe { old.as_ref() }));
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
    let chains = CHAINS[lane(stamp)].lock();
    let stamp = version.try_stamp().filter(|now| now.0 & UNIQUE != 0)?;
    let records = chains.get(&(stamp.0 & !LOW)).map_or(&[][..], |chain| chain);
    let later = &records[records.partition_point(|record| record.until <= moment)..];
    let mut current = later.iter().take_while(|record| record.from <= moment);
    Some(current.find_map(|record| record.value.get()))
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
            let stint = chains.range(start..).nth(STINT).map(|(&stamp, _)| stamp);
            let is_emptied = |_: &u64, chain: &mut Chain| {
                let mut at = 0;
                while at < chain.len() {
                    match is_wanted(&chain[at]) {
                        true => at += 1,
                        false => unwanted.push(chain.remove(at).value),
                    }
                }
                chain.is_empty()
            };
            // Past `now` the commits could keep ahead of this for ever, so it keeps the lock.
            next = stint.filter(|&stamp| stamp <= now);
            chains.extract_if(start..next.unwrap_or(u64::MAX), is_emptied).for_each(drop);
        }
    }
    if !unwanted.is_empty() {
        // SAFETY: the box is new, and no snapshot needs its values. Other readers of them are pinned.
        unsafe { guard.retire_superseded(Box::into_raw(Box::new(unwanted))) };
    }
}
