//! Abstract locks that are taken as the transaction runs.

use std::fmt;

use sto_core::{TxResult, Txn};

use super::claims::{Claim, UPDATE, WRITE};
use super::locks::Policy;
use super::table::{MANY_SHARDS, Table};
use super::{Claims, Locks};

/// Abstract locks: one for each element, taken before an operation and held to the end of the attempt.
///
/// A transaction that finds a lock taken waits briefly, and then aborts and backs off, which resolves
/// any deadlock. One that keeps losing escalates, and then waits for as long as it takes. A holder may
/// ask again for a stronger mode. Rolling back a scope releases nothing.
///
/// Unlike the native types, these let an open transaction delay others. A lock takes memory only while
/// it is held.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::{Claims, Pessimistic};
///
/// let locks = Pessimistic::new();
/// atomically(|tx| {
///     locks.acquire(tx, &Claims::new().read("ledger"))?;
///     locks.acquire(tx, &Claims::new().write("ledger"))?;
///     assert_eq!(locks.held(), 1);
///     Ok(())
/// });
/// assert_eq!(locks.held(), 0);
/// ```
pub struct Pessimistic {
    table: Table<()>,
    exclusive: bool,
}

impl Pessimistic {
    /// A lock for each element.
    pub fn new() -> Self {
        Self { table: Table::new(MANY_SHARDS), exclusive: false }
    }

    /// One exclusive lock that every claim takes, so that transactions use the structure in turn.
    pub fn exclusive() -> Self {
        Self { exclusive: true, ..Self::few() }
    }

    /// Takes the locks for `claims`. What they protect then fits all that the transaction has read.
    #[inline]
    pub fn acquire<'tx>(&'tx self, tx: &Txn<'tx>, claims: &Claims) -> TxResult<()> {
        self.guard(tx, self, &claims.0, || ())
    }

    /// How many locks are held at the moment, which is the size of the table.
    pub fn held(&self) -> usize {
        self.table.records()
    }

    /// Has a sleeper wake when a transaction that updated the claim's element commits.
    pub(super) fn watch<'tx>(&'tx self, tx: &Txn<'tx>, claim: Claim) {
        self.table.watch(tx, self.lock_for(claim).element);
    }

    #[inline]
    fn lock_for(&self, claim: Claim) -> Claim {
        if self.exclusive { Claim { element: 1, mode: WRITE } } else { claim }
    }
}

impl Locks for Pessimistic {}

impl Policy for Pessimistic {
    const READS_ARE_VISIBLE: bool = true;

    fn few() -> Self {
        Self { table: Table::new(1), exclusive: false }
    }

    #[inline]
    fn guard<'tx, S, R>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &S,
        claims: &[Claim],
        look: impl FnOnce() -> R,
    ) -> TxResult<R> {
        for &claim in claims {
            let writes = claim.mode & UPDATE != 0;
            self.table.acquire(tx, subject, self.lock_for(claim), writes, None::<fn(&mut ())>)?;
        }
        Ok(look())
    }

    fn claim_for_change<'tx, S>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &S,
        claims: &[Claim],
    ) -> TxResult<()> {
        // With no claim, the transaction must still commit as a writer.
        let none = [Claim { element: 0, mode: 0 }];
        for &claim in if claims.is_empty() { &none } else { claims } {
            if claim.mode == UPDATE {
                self.watch(tx, claim);
            }
            self.table.acquire(tx, subject, self.lock_for(claim), true, None::<fn(&mut ())>)?;
        }
        Ok(())
    }
}

impl Default for Pessimistic {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Pessimistic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pessimistic").field("exclusive", &self.exclusive).finish_non_exhaustive()
    }
}
