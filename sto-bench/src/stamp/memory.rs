//! What lets an application's transactions be written once for every engine.
//!
//! Each application names its primitive operations in a trait that is generic over the
//! transaction. It implements that for `&mut` plain data with `()`, and for `&` transactional data
//! with `Txn`. [`Memory`] hands a transaction's body the matching pair.

use sto_types::{TxResult, Txn};

use crate::harness::{self, Context, Engine, Plain, Result, Worker};

/// An application's shared data, and the way to run a transaction on it.
pub(super) trait Memory: Sync + Sized + 'static {
    /// Whether a transaction shuts all others out, so that long work is better done on a copy.
    const LOCKS: bool;

    type Data<'tx>;
    type Tx<'tx>;
    /// What one worker holds between its transactions.
    type Held<'a>;

    fn hold<'a>(&'a self, worker: &'a Worker<'a>) -> Self::Held<'a>;

    fn run<R>(
        held: &mut Self::Held<'_>,
        body: impl for<'tx> FnMut(Self::Data<'tx>, &Self::Tx<'tx>) -> TxResult<R>,
    ) -> R;
}

/// One worker's access to a [`Memory`].
pub(super) struct Session<'a, M: Memory>(M::Held<'a>);

impl<'a, M: Memory> Session<'a, M> {
    pub(super) fn new(memory: &'a M, worker: &'a Worker<'a>) -> Self {
        Self(memory.hold(worker))
    }

    /// Runs `body` as one transaction, and counts it.
    #[inline]
    pub(super) fn transact<R>(
        &mut self,
        body: impl for<'tx> FnMut(M::Data<'tx>, &M::Tx<'tx>) -> TxResult<R>,
    ) -> R {
        M::run(&mut self.0, body)
    }
}

/// Reads what a run left behind, with transactions that are neither timed nor counted.
pub(super) fn inspect<M: Memory, R: Send>(
    memory: &M,
    look: impl Fn(&mut Session<'_, M>) -> R + Sync,
) -> Result<R> {
    let alone = Context::new(Engine::Sto, 1);
    let (_, mut outputs) = alone.run(|worker| look(&mut Session::new(memory, worker)))?;
    Ok(outputs.remove(0))
}

impl<T: Send + 'static> Memory for Plain<T> {
    const LOCKS: bool = true;

    type Data<'tx> = &'tx mut T;
    type Tx<'tx> = ();
    type Held<'a> = harness::Session<'a, T>;

    fn hold<'a>(&'a self, worker: &'a Worker<'a>) -> Self::Held<'a> {
        self.session(worker)
    }

    #[inline]
    fn run<R>(
        held: &mut Self::Held<'_>,
        mut body: impl for<'tx> FnMut(Self::Data<'tx>, &Self::Tx<'tx>) -> TxResult<R>,
    ) -> R {
        held.transact(|data| body(data, &()).expect("plain data has no conflicts"))
    }
}

/// Transactional data, for the `sto` engine.
pub(super) struct Shared<T>(pub(super) T);

impl<T: Sync + 'static> Memory for Shared<T> {
    const LOCKS: bool = false;

    type Data<'tx> = &'tx T;
    type Tx<'tx> = Txn<'tx>;
    type Held<'a> = (&'a T, &'a Worker<'a>);

    fn hold<'a>(&'a self, worker: &'a Worker<'a>) -> Self::Held<'a> {
        (&self.0, worker)
    }

    #[inline]
    fn run<R>(
        &mut (data, worker): &mut Self::Held<'_>,
        mut body: impl for<'tx> FnMut(Self::Data<'tx>, &Self::Tx<'tx>) -> TxResult<R>,
    ) -> R {
        worker.atomically(|tx| body(data, tx))
    }
}

/// Keeps a much written object off its neighbours' cache lines.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct Apart<T>(pub(super) T);
