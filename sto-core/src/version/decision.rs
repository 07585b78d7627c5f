//! A commit point that other threads can see and forestall.

use std::sync::Arc;

use crate::sync::atomic::AtomicU8;
use crate::sync::atomic::Ordering::SeqCst;

const OPEN: u8 = 0;
const COMMITTED: u8 = 1;
const ABORTED: u8 = 2;

/// Whether one commit has happened, for datatypes whose outside operations never wait.
///
/// Such a type's `lock` leaves this beside the old and new values. Whoever finds it there calls
/// [`veto`](Self::veto), and goes on with whichever value that leaves in force.
///
/// ```
/// use sto_core::Decision;
///
/// fn settle(decision: &Decision, old: u32, new: u32) -> u32 {
///     if decision.veto() { old } else { new }
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Decision(Arc<AtomicU8>);

// SeqCst throughout: the decision pairs with the loads of those who read through it, and takes its
// place in the one order of locks and clock loads.
impl Decision {
    pub(crate) fn new() -> Self {
        Self(Arc::new(AtomicU8::new(OPEN)))
    }

    pub(crate) fn commit(&self) -> bool {
        self.0.compare_exchange(OPEN, COMMITTED, SeqCst, SeqCst).is_ok()
    }

    /// Aborts the commit unless it has passed its commit point. Returns whether it is aborted.
    pub fn veto(&self) -> bool {
        self.0.compare_exchange(OPEN, ABORTED, SeqCst, SeqCst) != Err(COMMITTED)
    }

    /// Whether the transaction committed, or `None` if that is still open.
    pub fn outcome(&self) -> Option<bool> {
        let state = self.0.load(SeqCst);
        (state != OPEN).then_some(state == COMMITTED)
    }
}
