//! The unique ID generator.

use std::collections::BTreeSet;
use std::{fmt, ptr};

use hashbrown::HashMap;
use sto_core::sync::Mutex;
use sto_core::{Commit, TItem, TObject, TxResult, Txn, notify};

use super::gifts::Gifts;

/// An item's flag: its commit has made the ID `Releasing`.
const LOCKED: u8 = 1;
/// The topic on which sleepers learn that an ID is free again. Each other topic is an ID.
const RELEASES: u64 = u64::MAX;

/// Hands out numbers that are not in use, starting from zero.
///
/// An aborted attempt's IDs and those that a commit releases are used again, least first. Which ID a
/// transaction gets says nothing about the order of commits.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::TIdGenerator;
///
/// let ids = TIdGenerator::new();
/// let (first, second) = atomically(|tx| Ok((ids.assign(tx)?, ids.assign(tx)?)));
/// assert_ne!(first, second);
/// atomically(|tx| ids.release(tx, first));
/// assert_eq!(atomically(|tx| ids.assign(tx)), first);
/// ```
///
/// # Conflicts
///
/// Transactions conflict only if both release one ID, and then the later one runs again and panics.
/// A release also runs again while the transaction that was assigned its ID has yet to end.
///
/// # Costs
///
/// Both operations take time logarithmic in the number of IDs that wait to be used again.
#[derive(Default)]
pub struct TIdGenerator(Ledger);

/// Has an item for each ID that a transaction releases.
#[derive(Default)]
struct Ledger {
    ids: Mutex<Ids>,
    releases: Gifts,
}

#[derive(Default)]
struct Ids {
    /// This and all above it have never been assigned.
    next: u64,
    returned: BTreeSet<u64>,
    /// How many IDs commits have released.
    released: u64,
    /// The IDs under `next` that are neither returned nor plainly in use.
    unsettled: HashMap<u64, State>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Free,
    /// The open attempt with this [`identity`] was given it.
    Assigning(usize),
    /// A scope that rolled back has seen it, so nobody else gets it until that attempt ends.
    Withdrawn,
    InUse,
    /// A commit that releases it has locked it.
    Releasing,
    /// Its release has committed. The hooks that were added before the release run before it is free.
    Released,
}

/// Tells an open attempt from all others.
fn identity(tx: &Txn<'_>) -> usize {
    ptr::from_ref(tx).addr()
}

impl Ids {
    fn get(&self, id: u64) -> State {
        let free = || id >= self.next || self.returned.contains(&id);
        let settled = || if free() { State::Free } else { State::InUse };
        self.unsettled.get(&id).copied().unwrap_or_else(settled)
    }

    /// `id` is under `next`, and not among the returned.
    fn set(&mut self, id: u64, state: State) {
        if !matches!(state, State::Free | State::InUse) {
            self.unsettled.insert(id, state);
            return;
        }
        self.unsettled.remove(&id);
        if state == State::Free {
            self.returned.insert(id);
        }
        if self.unsettled.capacity() > 64 + 8 * self.unsettled.len() {
            self.unsettled.shrink_to(2 * self.unsettled.len());
        }
    }
}

impl TIdGenerator {
    /// A generator with no ID in use.
    pub fn new() -> Self {
        Self::default()
    }

    /// An ID that differs from every other in use.
    ///
    /// If the transaction goes on to [`retry`](Txn::retry), it wakes when another takes this ID or
    /// releases any.
    pub fn assign<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<u64> {
        let mut ids = self.0.ids.lock();
        let returned = ids.returned.pop_first();
        let id = returned.unwrap_or(ids.next);
        ids.next = ids.next.max(id + 1);
        ids.set(id, State::Assigning(identity(tx)));
        let released = ids.released;
        drop(ids);
        tx.on_rollback(move || self.0.ids.lock().set(id, State::Withdrawn));
        tx.on_cleanup(move |committed| {
            let mut ids = self.0.ids.lock();
            match ids.get(id) {
                State::Assigning(_) => ids.set(id, State::InUse),
                State::Withdrawn => ids.set(id, State::Free),
                // The same transaction has released it.
                _ => {}
            }
            // A sleeper has enlisted by now, but would have missed a release that came before that.
            let missed = !committed && ids.released != released;
            drop(ids);
            if missed {
                notify(self, RELEASES);
            }
        });
        tx.watch(self, id);
        tx.watch(self, RELEASES);
        tx.on_commit(move || notify(self, id));
        if returned.is_some() {
            // It may still be in use in the state that the transaction has read.
            self.0.releases.accept(tx)?;
        }
        Ok(id)
    }

    /// Lets `id` be assigned again, after this transaction commits.
    ///
    /// # Panics
    /// If `id` is not in use, or this transaction has released it already.
    #[track_caller]
    pub fn release<'tx>(&'tx self, tx: &Txn<'tx>, id: u64) -> TxResult<()> {
        let item = tx.item(&self.0, id).part_of(self);
        let state = self.0.ids.lock().get(id);
        match state {
            // That attempt may have committed already, and published the ID. Its end will tell.
            State::Assigning(owner) if owner != identity(tx) => return Err(tx.conflict(self)),
            State::Assigning(_) | State::InUse | State::Releasing if item.write().is_none() => {}
            _ => {
                // Another transaction may have read the same ID and released it first.
                tx.revalidate()?;
                panic!("released the ID {id}, which is not in use");
            }
        }
        item.set_write(identity(tx));
        tx.on_commit(move || {
            let mut ids = self.0.ids.lock();
            ids.set(id, State::Free);
            ids.released += 1;
            drop(ids);
            notify(self, RELEASES);
        });
        Ok(())
    }
}

impl TObject for Ledger {
    type Key = u64;
    /// The [`identity`] of the attempt that releases the ID.
    type Write = usize;
    type Predicate = ();

    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        let (mut ids, id) = (self.ids.lock(), *item.key());
        match ids.get(id) {
            State::InUse => {
                ids.set(id, State::Releasing);
                item.set_flags(LOCKED);
                true
            }
            State::Assigning(owner) => item.write() == Some(&owner),
            _ => false,
        }
    }

    fn install<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        self.releases.announce();
        self.ids.lock().set(*item.key(), State::Released);
        item.set_flags(0);
    }

    fn unlock(&self, item: &mut TItem<Self>) {
        if item.flags() == LOCKED {
            self.ids.lock().set(*item.key(), State::InUse);
        }
    }
}

impl fmt::Debug for TIdGenerator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TIdGenerator").finish_non_exhaustive()
    }
}
