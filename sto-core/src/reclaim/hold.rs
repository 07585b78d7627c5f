//! Keeping structure alive for a snapshot, which is not pinned.
//!
//! A pin would keep every value that is replaced while the snapshot is open. A hold keeps only the
//! garbage that a snapshot could come across, such as the nodes of a tree. A value that a commit has
//! *superseded* is exempt, since a snapshot that needs one gets it from the history.

use super::{Guard, grace};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::sync::{Mutex, global};

global! {
    /// The last ticket that was issued before each hold.
    static HOLDS: Mutex<Vec<u64>> = Mutex::new(Vec::new());
}
global! {
    /// The least of them.
    static OLDEST: AtomicU64 = AtomicU64::new(u64::MAX);
}

/// The last ticket that no hold keeps. Load it after learning that a ticket is ripe.
pub(super) fn unheld() -> u64 {
    // Acquire: pairs with `edit`, so a snapshot's reads come before the free.
    OLDEST.load(Acquire)
}

fn edit(change: impl FnOnce(&mut Vec<u64>)) {
    let mut holds = HOLDS.lock();
    change(&mut holds);
    // Release: pairs with `unheld`.
    OLDEST.store(holds.iter().copied().min().unwrap_or(u64::MAX), Release);
}

/// While this lasts, only superseded values are freed of all that is retired from now on.
pub(crate) struct Hold(u64);

impl Hold {
    pub(crate) fn new(guard: &Guard) -> Self {
        // Nothing within this thread's reach ripens before the unpin, which publishes the hold.
        guard.pin();
        let ticket = grace::issued();
        edit(|holds| holds.push(ticket));
        guard.unpin();
        Self(ticket)
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        edit(|holds| {
            let place = holds.iter().position(|&ticket| ticket == self.0);
            holds.swap_remove(place.expect("each hold is listed"));
        });
    }
}
