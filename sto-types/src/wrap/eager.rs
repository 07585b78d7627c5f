//! Boosting: changes made in place, under abstract locks, and undone by inverses.

use std::fmt;

use sto_core::{TxResult, Txn};

use super::claims::Claim;
use super::locks::Policy;
use super::{Claims, Pessimistic};

/// Boosts a linearizable structure: each operation takes its locks, runs at once, and logs an inverse.
///
/// The structure is used through `&B` by many threads, and needs no change. A *disposable* call, one
/// that nobody can tell from a later one, needs no lock: leave it to [`Txn::on_commit`] or
/// [`Txn::on_abort`].
///
/// ```
/// use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
/// use sto_types::wrap::{Claims, Eager};
/// use sto_types::{fail, try_atomically};
///
/// let total = Eager::new(AtomicU64::new(0));
/// let add = |amount| {
///     try_atomically(|tx| {
///         total.lock(tx, &Claims::new().update("sum"))?.fetch_add(amount, SeqCst);
///         total.on_rollback(tx, move |total| _ = total.fetch_sub(amount, SeqCst));
///         let sum = total.lock(tx, &Claims::new().read("sum"))?.load(SeqCst);
///         if sum <= 10 { Ok(sum) } else { fail("over budget") }
///     })
/// };
/// assert_eq!([add(7), add(7), add(2)], [Ok(7), Err("over budget"), Ok(9)]);
/// ```
pub struct Eager<B> {
    base: B,
    locks: Pessimistic,
}

impl<B> Eager<B> {
    /// Wraps `base`, with a lock for each element.
    pub fn new(base: B) -> Self {
        Self::with_locks(base, Pessimistic::new())
    }

    /// Wraps `base`, with these locks.
    pub fn with_locks(base: B, locks: Pessimistic) -> Self {
        Self { base, locks }
    }

    /// Takes the locks for `claims`, and gives the structure for the operations that they cover.
    #[inline]
    pub fn lock<'tx>(&'tx self, tx: &Txn<'tx>, claims: &Claims) -> TxResult<&'tx B> {
        self.claim(tx, &claims.0)
    }

    /// Like [`lock`](Self::lock), for claims that depend on the state.
    ///
    /// `claims` is called again under the locks it asked for, until it asks for the same. Its first
    /// call holds none of them, so it may see changes that are not committed.
    pub fn lock_with<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        claims: impl Fn(&B) -> Claims,
    ) -> TxResult<&'tx B> {
        let mut held = claims(&self.base);
        loop {
            let wanted = claims(self.lock(tx, &held)?);
            if wanted == held {
                // A shared lock does not stop commits, and the choice of claims may rest on one.
                return tx.revalidate().map(|()| &self.base);
            }
            held = wanted;
        }
    }

    /// Logs the inverse of the operation just made.
    ///
    /// Inverses run newest first, with the locks still held, if the attempt aborts or the enclosing
    /// scope rolls back. One that panics leaves its operation in effect, and the others still run.
    #[inline]
    pub fn on_rollback<'tx>(&'tx self, tx: &Txn<'tx>, inverse: impl FnOnce(&'tx B) + 'tx) {
        tx.on_rollback(move || inverse(&self.base));
    }

    /// Unwraps the structure.
    pub fn into_inner(self) -> B {
        self.base
    }

    #[inline]
    pub(super) fn claim<'tx>(&'tx self, tx: &Txn<'tx>, claims: &[Claim]) -> TxResult<&'tx B> {
        self.locks.guard(tx, self, claims, || &self.base)
    }
}

impl<B: Default> Default for Eager<B> {
    fn default() -> Self {
        Self::new(B::default())
    }
}

impl<B> fmt::Debug for Eager<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Eager").field("locks", &self.locks).finish_non_exhaustive()
    }
}
