//! The choice between pessimistic and optimistic locks.

use sto_core::{TxResult, Txn};

use super::claims::Claim;

/// How a lazy wrapper turns [`Claims`](super::Claims) into conflicts.
///
/// It is implemented by [`Pessimistic`](super::Pessimistic) and [`Optimistic`](super::Optimistic),
/// and is sealed.
pub trait Locks: Policy + Default {}

pub trait Policy: Send + Sync + 'static {
    /// Whether a transaction that reads an element stops another from updating it.
    const READS_ARE_VISIBLE: bool;

    /// Locks for a structure that has only a few elements.
    fn few() -> Self;

    /// Makes the claims and runs `look`, whose result fits the transaction's other reads if it
    /// depends only on the elements read. Statistics blame conflicts on `subject`.
    fn guard<'tx, S, R>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &S,
        claims: &[Claim],
        look: impl FnOnce() -> R,
    ) -> TxResult<R>;

    /// Makes the claims of an operation that changes the structure.
    ///
    /// A conflict abstraction may give such an operation a mere read of an element. Those who update
    /// the element must then notice its commit, as readers notice theirs.
    fn claim_for_change<'tx, S>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &S,
        claims: &[Claim],
    ) -> TxResult<()>;
}
