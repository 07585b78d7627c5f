//! Limits and modes for one transaction.

use std::time::{Duration, Instant};

use crate::run::{infallible, run};
use crate::{Attempt, GaveUp, TxError, TxResult, future};

/// How to run a transaction. The defaults are those of [`atomically`](crate::atomically).
///
/// ```
/// use std::time::Duration;
/// use sto_core::Options;
///
/// let options = Options::new().name("audit").timeout(Duration::from_secs(1)).max_attempts(100);
/// assert_eq!(options.run(|_tx| Ok("done")), Ok("done"));
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use = "options do nothing until they run a transaction"]
pub struct Options {
    deadline: Option<Instant>,
    timeout: Option<Duration>,
    pub(crate) max_attempts: Option<u32>,
    pub(crate) escalate_after: u32,
    pub(crate) opaque: bool,
    pub(crate) name: Option<&'static str>,
}

impl Options {
    pub(crate) const DEFAULT: Self = Self {
        deadline: None,
        timeout: None,
        max_attempts: None,
        escalate_after: if crate::sync::SHRUNK { 3 } else { 16 },
        opaque: true,
        name: None,
    };

    /// Opaque, unnamed, and without limits.
    #[inline]
    pub const fn new() -> Self {
        Self::DEFAULT
    }

    /// Gives up at `deadline`, instead of sleeping, waiting or trying again.
    ///
    /// The closure is not interrupted, and an attempt that meets no obstacle commits however late.
    /// Nor is a map's upkeep interrupted, such as growing or unlinking a key that stayed missing.
    #[inline]
    pub const fn deadline(mut self, deadline: Instant) -> Self {
        self.deadline = Some(deadline);
        self
    }

    /// Sets a [`deadline`](Self::deadline) this long after each run starts. The earlier one counts.
    #[inline]
    pub const fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Gives up once the closure has run this often without committing, runs that retried included.
    ///
    /// # Panics
    /// If `attempts` is zero.
    #[inline]
    #[track_caller]
    pub const fn max_attempts(mut self, attempts: u32) -> Self {
        assert!(attempts > 0, "`max_attempts` must be at least 1");
        self.max_attempts = Some(attempts);
        self
    }

    /// Escalates after this many lost attempts in a row, in place of 16. Zero escalates at once.
    ///
    /// An escalated transaction waits its turn, and then holds back every other writer's commit
    /// until it ends. Its closure must therefore not wait for another thread's transaction.
    #[inline]
    pub const fn escalate_after(mut self, losses: u32) -> Self {
        self.escalate_after = losses;
        self
    }

    /// With `false`, checks the reads only at the end, and never writes the global clock.
    ///
    /// The closure may then see a state that never existed. That is memory-safe, and no result,
    /// error, panic or `retry` that comes of it reaches the caller: the closure runs again. Its
    /// other side effects do happen, and the panic hook prints its message.
    #[inline]
    pub const fn opaque(mut self, opaque: bool) -> Self {
        self.opaque = opaque;
        self
    }

    /// Names the transaction in [statistics](crate::stats).
    #[inline]
    pub const fn name(mut self, name: &'static str) -> Self {
        self.name = Some(name);
        self
    }

    #[inline(always)]
    pub(crate) fn deadline_from_now(&self) -> Option<Instant> {
        let timeout = self.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        match (self.deadline, timeout) {
            (Some(deadline), Some(timeout)) => Some(deadline.min(timeout)),
            (deadline, timeout) => deadline.or(timeout),
        }
    }

    /// Runs a transaction, as [`atomically`](crate::atomically) does.
    ///
    /// # Errors
    /// If it reaches a limit. Nothing was written then.
    #[inline]
    #[track_caller]
    pub fn run<'env, R>(
        &self,
        f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>,
    ) -> Result<R, GaveUp> {
        let Ok(value) = run(self, infallible(f))?;
        Ok(value)
    }

    /// Runs a transaction that may fail, as [`try_atomically`](crate::try_atomically) does.
    ///
    /// # Errors
    /// The outer error is a limit reached, and the inner one the closure's. Neither writes anything.
    #[inline]
    #[track_caller]
    pub fn try_run<'env, R, E>(
        &self,
        f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
    ) -> Result<Result<R, E>, GaveUp> {
        run(self, f)
    }

    /// Like [`run`](Self::run), as [`atomically_async`](crate::atomically_async) does it.
    ///
    /// A deadline is kept by one background thread, which exists only while some task awaits one.
    pub fn run_async<'env, R>(
        self,
        f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>,
    ) -> impl Future<Output = Result<R, GaveUp>> {
        future::run(self, infallible(f), |outcome| outcome.map(|Ok(value)| value))
    }

    /// Like [`try_run`](Self::try_run), as [`run_async`](Self::run_async) does it.
    pub fn try_run_async<'env, R, E>(
        self,
        f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
    ) -> impl Future<Output = Result<Result<R, E>, GaveUp>> {
        future::run(self, f, |outcome| outcome)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
