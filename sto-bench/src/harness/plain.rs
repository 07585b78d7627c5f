//! Plain data for the `seq` and `mutex` engines, so that a workload writes both once.

use parking_lot::{Mutex, MutexGuard};

use super::{Engine, Worker};

/// Data that `mutex` locks for each transaction, and that `seq` locks once for the whole run.
///
/// ```
/// use sto_bench::harness::{Context, Engine, Plain};
///
/// let total = Plain::new(Engine::Seq, 0);
/// let run = Context::new(Engine::Seq, 1).run(|worker| {
///     let mut session = total.session(worker);
///     (0..3).for_each(|_| session.transact(|total| *total += 1));
/// });
/// assert_eq!((run.unwrap().0.commits, total.into_inner()), (3, 3));
/// ```
// Aligned so that taking the lock does not invalidate whatever its owner keeps beside it.
#[repr(align(128))]
pub struct Plain<T> {
    data: Mutex<T>,
    sequential: bool,
}

/// One worker's access to [`Plain`] data.
pub struct Session<'a, T> {
    data: &'a Mutex<T>,
    held: Option<MutexGuard<'a, T>>,
    worker: &'a Worker<'a>,
}

impl<T> Plain<T> {
    /// Wraps `data` for `engine`.
    pub fn new(engine: Engine, data: T) -> Self {
        Self { data: Mutex::new(data), sequential: engine == Engine::Seq }
    }

    /// Starts `worker`'s access. Under `seq` there can be only one session at a time.
    pub fn session<'a>(&'a self, worker: &'a Worker<'a>) -> Session<'a, T> {
        Session { data: &self.data, held: self.sequential.then(|| self.data.lock()), worker }
    }

    /// Gives the data back.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T> Session<'_, T> {
    /// Runs `body` as one transaction, and counts it.
    #[inline]
    pub fn transact<R>(&mut self, body: impl FnOnce(&mut T) -> R) -> R {
        self.worker.call(|| match &mut self.held {
            Some(data) => body(data),
            None => body(&mut self.data.lock()),
        })
    }
}
