//! The priority queue as a snapshot sees it.
//!
//! The queue's old state is a [`Before`], in which each later commit notes what it adds and removes. The
//! values at that moment are the present ones, less those added and with those removed.

use std::cell::RefCell;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use smallvec::SmallVec;
use sto_core::sync::Mutex;
use sto_core::{Commit, Stamp, TxResult, Txn};

use super::TPriorityQueue;
use super::ranking::Ranking;
use crate::notes::{Local, note_only};
use crate::sequence::{Kept, Raw, Staged};

/// How many of the greatest values are copied, so that a look at those needs no copy of all.
const GREATEST: usize = 8;

pub(super) struct Before<T> {
    len: usize,
    greatest: SmallVec<[Raw<T>; GREATEST]>,
    changes: Mutex<Changes<T>>,
}

struct Changes<T> {
    /// How often each word has been added, and is still there.
    added: HashMap<usize, usize>,
    removed: Vec<Kept<T>>,
}

/// Takes one from the count of `raw`, and says whether there was one.
fn cancel<T>(added: &mut HashMap<usize, usize>, raw: Raw<T>) -> bool {
    let Entry::Occupied(mut count) = added.entry(raw.address()) else { return false };
    *count.get_mut() -= 1;
    if *count.get() == 0 {
        count.remove();
    }
    true
}

/// For the holder of the version's lock.
impl<T: Ord + Send + Sync + 'static> Ranking<T> {
    pub(super) fn before(&self) -> Before<T> {
        let front = self.front();
        let greatest = (0..GREATEST).map_while(|rank| Some(front.get(rank)?.0)).collect();
        let changes = Mutex::new(Changes { added: HashMap::new(), removed: Vec::new() });
        Before { len: self.len(), greatest, changes }
    }

    #[inline]
    pub(super) fn remember_push(&self, raw: Raw<T>, commit: &Commit<'_>) {
        commit.for_each_old(&self.version, |before: &Before<T>| {
            *before.changes.lock().added.entry(raw.address()).or_default() += 1;
        });
    }

    pub(super) fn remember_pop(
        &self,
        raw: Raw<T>,
        keep: &mut dyn FnMut() -> Kept<T>,
        commit: &Commit<'_>,
    ) {
        commit.for_each_old(&self.version, |before: &Before<T>| {
            let mut changes = before.changes.lock();
            if !cancel(&mut changes.added, raw) {
                changes.removed.push(keep());
            }
        });
    }
}

enum State<'tx, T> {
    /// The stamp, the length, and the value of the wanted rank if that is one of the greatest.
    Live(Option<Stamp>, usize, Option<Raw<T>>),
    Changed(&'tx Before<T>),
}

/// Its item holds a snapshot's copy of the values, greatest first.
#[repr(transparent)]
struct Copied<T>(Ranking<T>);

note_only!(impl[T] Copied<T>: Local<RefCell<Vec<Raw<T>>>>);

impl<T: Ord + Send + Sync + 'static> TPriorityQueue<T> {
    fn state_then<'tx>(&'tx self, tx: &Txn<'tx>, rank: usize) -> TxResult<State<'tx, T>> {
        let queue = &self.0;
        let live = || {
            let value = queue.read_front(|| tx.guard()).get(rank).filter(|_| rank < GREATEST);
            let value = value.map(|(raw, _)| raw);
            State::Live(queue.version.try_stamp(), queue.len(), value)
        };
        tx.read_or_old(self, &queue.version, live, |old| old.map(State::Changed))
    }

    #[cold]
    pub(super) fn len_then<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        let (State::Live(_, len, _) | State::Changed(&Before { len, .. })) =
            self.state_then(tx, 0)?;
        Ok(len)
    }

    #[inline(never)]
    pub(super) fn ranked_then<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        rank: usize,
    ) -> TxResult<Option<Staged<T>>> {
        // SAFETY: the wrapper is transparent.
        let copy = tx.item(unsafe { &*(&raw const self.0).cast::<Copied<T>>() }, Local::default());
        let copied = || copy.with(|copy| copy.key().0.borrow().get(rank).copied());
        let raw = match (copied(), self.state_then(tx, rank)?) {
            (Some(raw), _) | (_, State::Live(.., Some(raw))) => Some(raw),
            (_, State::Live(_, len, _) | State::Changed(&Before { len, .. })) if rank >= len => {
                None
            }
            (_, State::Changed(before)) if rank < before.greatest.len() => {
                Some(before.greatest[rank])
            }
            _ => {
                let values = self.sorted_then(tx, rank)?;
                copy.with(|copy| copy.key().0.replace(values));
                copied()
            }
        };
        // SAFETY: it was in the queue at the snapshot's moment, so a pop leaves it to the snapshot.
        Ok(raw.map(|raw| unsafe { Staged::shared(raw) }))
    }

    /// All the values, greatest first. The first `given` have been read already, and keep their ranks.
    fn sorted_then<'tx>(&'tx self, tx: &Txn<'tx>, given: usize) -> TxResult<Vec<Raw<T>>> {
        let (queue, mut values) = (&self.0, Vec::new());
        // The lock is held only to copy words. It leaves the version as it was.
        let first = loop {
            match self.state_then(tx, 0)? {
                State::Live(stamp, len, _) => {
                    values.reserve(len);
                    if let Some(_lock) = stamp.and_then(|stamp| queue.version.try_lock_at(stamp)) {
                        queue.copy_into(&mut values);
                        break Vec::from_iter(values.iter().copied().take(given));
                    }
                }
                State::Changed(before) => {
                    values.reserve(queue.len());
                    let lock = queue.version.lock();
                    queue.copy_into(&mut values);
                    let changes = before.changes.lock();
                    let mut added = changes.added.clone();
                    let removed = Vec::from_iter(changes.removed.iter().map(Kept::raw));
                    drop((changes, lock));
                    values.retain(|&raw| !cancel(&mut added, raw));
                    values.extend(removed);
                    break Vec::from_iter(before.greatest.iter().copied().take(given));
                }
            }
        };
        let mut placed = HashMap::new();
        first.iter().for_each(|raw| *placed.entry(raw.address()).or_default() += 1);
        values.retain(|&raw| !cancel(&mut placed, raw));
        // SAFETY: as in `ranked_then`.
        values.sort_unstable_by(|a, b| unsafe { T::cmp(&b.value(), &a.value()) });
        Ok([first, values].concat())
    }
}
