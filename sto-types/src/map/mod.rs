//! What the maps share: entries, sizes, and every operation on a single key.
//!
//! A map is an [`Index`] from keys to [`Entry`]s. The index changes outside commits and in ways that
//! users cannot see; only entries are written by transactions.
//!
//! - To write a missing key, a transaction links a *placeholder*: an entry that is absent. Everyone
//!   reads it as such, and the value waits in the transaction.
//! - A removal makes the entry absent again, and dead at once unless a snapshot may need it.
//! - Whoever linked or removed an entry *sweeps* it when the attempt ends: if it is absent, it is
//!   marked dead, which aborts all who depend on it, and is then unlinked. Anyone who finds a dead
//!   entry helps to unlink it. Unlinking goes by the entry's address, never by its key alone.
//! - The sweep of an entry that a snapshot may need is [`postponed`].
//! - A key with no entry is missing in some [`Gap`], whose horizon says since when.
//!
//! A transaction that found a key missing and sleeps is woken as [`wake`] describes.

pub(crate) mod cleared;
mod entry;
mod gap;
mod growth;
mod methods;
pub(crate) mod ops;
pub(crate) mod ordered;
mod pace;
mod postponed;
mod size;
pub(crate) mod steps;
mod view;
pub(crate) mod wake;

use sto_core::{Guard, TxResult, Txn};

pub(crate) use entry::{Entry, Value};
pub(crate) use gap::Gap;
pub(crate) use methods::{map_methods, set_methods};
pub(crate) use pace::Pace;
pub(crate) use postponed::finish_afterwards;
pub(crate) use size::Size;
pub use view::{MapEntry, OccupiedEntry, VacantEntry};

/// How [`Index::find_or_link`] came by an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Link {
    Found,
    Made,
    /// Made where the transaction had seen nothing, as [`Gap::follow`] reports.
    MadeInSeenGap,
}

/// The concurrent structure under a map. The public type implements it, so statistics name that.
pub(crate) trait Index: Sized + 'static {
    type Key;
    type Value: Send + Sync + 'static;
    /// A linked entry, with whatever `unlink` needs to find it. It is valid while pinned.
    type Place<'a>: Copy;

    fn size(&self) -> &Size;

    fn entry<'a>(place: Self::Place<'a>) -> &'a Entry<Self::Value>;

    /// The topic of [`Size`] that those who found this key missing watch.
    #[inline(always)]
    fn topic(_: Self::Place<'_>) -> u64 {
        0
    }

    /// The key's entry in whatever state, or else a new placeholder from [`Gap::placeholder`].
    ///
    /// It calls [`Gap::may_link`] or the like before it links anything, and neither fails nor panics afterwards.
    fn find_or_link<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        key: Self::Key,
    ) -> TxResult<(Self::Place<'tx>, Link)>;

    /// Whether readers of one key depend on its neighbours, so that a removal can abort them.
    const HAS_GAPS: bool = true;

    /// The same place, in a form that refers to nothing but the entry's own node.
    #[inline(always)]
    fn lasting(place: Self::Place<'_>) -> Self::Place<'_> {
        place
    }

    /// Learns that the transaction is about to give an entry a value.
    #[inline(always)]
    fn before_set<'tx>(&'tx self, _: &Txn<'tx>, _: Self::Place<'tx>) {}

    /// Unlinks and retires a dead entry, after [`Gap::bury`]. It does nothing if that is done already.
    fn unlink<'a>(&'a self, place: Self::Place<'a>, guard: &'a Guard);
}

/// Lookups by a borrowed form of the key.
pub(crate) trait Lookup<Q: ?Sized>: Index {
    /// The key's entry in whatever state. If there is none, the transaction now depends on that.
    fn find<'tx>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<Self::Place<'tx>>>;

    /// The key's entry in whatever state, or `None` if there was a moment with none.
    fn find_untracked<'a>(&'a self, key: &Q, guard: &'a Guard) -> Option<Self::Place<'a>>;
}
