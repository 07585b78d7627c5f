//! Pinning and collecting outside transactions.

use std::panic::resume_unwind;

use crate::attempt::{Root, in_transaction, innermost};
use crate::reclaim::{Guard, blocks};

/// Runs `f` with the thread pinned, inside or outside a transaction. [`Guard`] has an example.
#[inline]
pub fn pinned<R>(f: impl FnOnce(&Guard) -> R) -> R {
    struct Unpin<'a>(&'a Guard);
    impl Drop for Unpin<'_> {
        #[inline]
        fn drop(&mut self) {
            self.0.unpin();
            if self.0.is_due() && std::thread::panicking() {
                self.0.hand_on();
            }
        }
    }

    let root = Root::get();
    let guard = root.guard();
    guard.pin();
    let unpin = Unpin(guard);
    let result = f(guard);
    drop(unpin);
    if guard.is_due() {
        collect(&root);
    }
    result
}

#[inline(never)]
fn collect(root: &Root) {
    if root.is_temporary()
        || innermost(|cx| cx.standing.is_escalated()).is_some()
        || in_transaction()
    {
        root.guard().hand_on();
    } else if let Some(panic) = root.guard().collect() {
        resume_unwind(panic);
    }
}

/// Drops the values that transactions on any thread have replaced or removed, as far as that is safe.
///
/// Such a value outlives the transactions that may still be reading it. It is then dropped by the call
/// that removed it, by a later call of the same thread that writes, or within a few hundredths of a
/// second by a helper thread. Call this to have it dropped now. Inside a transaction it does nothing.
///
/// ```
/// let shared = std::sync::Arc::new(());
/// sto_core::pinned(|guard| guard.drop_later(shared.clone()));
/// sto_core::reclaim();
/// assert_eq!(std::sync::Arc::strong_count(&shared), 1);
/// ```
///
/// # Panics
/// If the destructor of a value that this thread removed does. The other values are dropped first.
pub fn reclaim() {
    if !in_transaction() {
        let root = Root::get();
        if let Some(escalated) = innermost(|cx| cx.standing.is_escalated()) {
            // SAFETY: it is in use, further up this thread's stack.
            unsafe { escalated.as_ref() }.standing.step_down();
        }
        root.guard().reclaim();
        blocks::release();
    }
}
