//! Boosting: changes made in place, under abstract locks, and undone by inverses.

use std::cell::RefCell;
use std::{fmt, mem};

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
///         total.write(
///             tx,
///             |_| Claims::new().update("sum"),
///             |total| _ = total.fetch_add(amount, SeqCst),
///             move |total, ()| _ = total.fetch_sub(amount, SeqCst),
///         )?;
///         let sum = total.read(tx, |_| Claims::new().read("sum"), |total| total.load(SeqCst))?;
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

    /// Takes the locks for an operation that changes nothing, and runs it.
    ///
    /// `claims` may depend on the state. It is called again under the locks that it asked for, until
    /// it asks for the same; before that it may see changes that are not committed. Each operation
    /// also revalidates what the transaction has read from native types.
    pub fn read<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        claims: impl Fn(&B) -> Claims,
        operation: impl FnOnce(&'tx B) -> R,
    ) -> TxResult<R> {
        self.settle(claims, |claims| self.claim(tx, claims).map(drop))?;
        let result = operation(&self.base);
        tx.revalidate().map(|()| result)
    }

    /// Like [`read`](Self::read), for a change. `inverse` undoes it, and is given a copy of its result.
    ///
    /// Inverses run newest first, with the locks still held, if the attempt aborts or the enclosing
    /// scope rolls back. An operation that panics must have changed nothing. An inverse that panics
    /// leaves its operation in effect, and the others still run.
    pub fn write<'tx, R: Clone + 'static>(
        &'tx self,
        tx: &Txn<'tx>,
        claims: impl Fn(&B) -> Claims,
        operation: impl FnOnce(&'tx B) -> R,
        inverse: impl FnOnce(&'tx B, R) + 'tx,
    ) -> TxResult<R> {
        self.settle(claims, |claims| self.locks.claim_for_change(tx, self, claims))?;
        let kept = tx.keep(RefCell::new(Some(operation(&self.base))));
        self.on_rollback(tx, |base| {
            if let Some(result) = kept.take() {
                inverse(base, result);
            }
        });
        tx.revalidate()?;
        Ok(kept.borrow().clone().expect("only the inverse takes the result"))
    }

    /// Unwraps the structure.
    pub fn into_inner(self) -> B {
        self.base
    }

    /// Makes claims until they are the ones that the state calls for.
    fn settle(
        &self,
        claims: impl Fn(&B) -> Claims,
        make: impl Fn(&[Claim]) -> TxResult<()>,
    ) -> TxResult<()> {
        let mut wanted = claims(&self.base);
        loop {
            make(&wanted.0)?;
            if mem::replace(&mut wanted, claims(&self.base)) == wanted {
                return Ok(());
            }
        }
    }

    #[inline]
    pub(super) fn locks(&self) -> &Pessimistic {
        &self.locks
    }

    #[inline]
    pub(super) fn on_rollback<'tx>(&'tx self, tx: &Txn<'tx>, inverse: impl FnOnce(&'tx B) + 'tx) {
        tx.on_rollback(move || inverse(&self.base));
    }

    /// Makes claims that do not depend on the state, and in which every change is an update.
    ///
    /// The table's stamps then cover all that the operation can see, so it need not revalidate.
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
