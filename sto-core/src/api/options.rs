//! Limits and modes for one transaction.

use std::time::{Duration, Instant};

use super::run::{fallible, infallible, run};
use super::{Attempt, future};
use crate::error::{Abort, GaveUp, TxError, TxResult};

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
    pub(super) max_attempts: Option<u32>,
    pub(super) escalate_after: u32,
    pub(super) opaque: bool,
    pub(super) name: Option<&'static str>,
}

impl Options {
    pub(super) const DEFAULT: Self = Self {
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
    /// An attempt that keeps calling operations ends too, at one of them, but not in its first
    /// hundredth of a second. So a short one that meets no obstacle commits however late.
    /// Code between operations is never interrupted, and nor is the unlinking of a key.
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
    /// An escalated transaction waits its turn. Until it ends, it then holds back the commits that would
    /// change what it has read, so its closure must not wait for a transaction that makes one.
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

    /// Whether a first attempt needs no preparation.
    #[inline(always)]
    pub(super) fn is_plain(&self) -> bool {
        self.opaque && self.escalate_after > 0 && self.deadline.is_none() && self.timeout.is_none()
    }

    #[inline(always)]
    pub(super) fn deadline_from_now(&self) -> Option<Instant> {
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

    /// Runs a transaction with its own error type, as [`transact`](crate::transact) does.
    ///
    /// ```
    /// use std::error::Error;
    ///
    /// let once = sto_core::Options::new().max_attempts(1);
    /// let outcome = once.transact(|tx| tx.restart::<()>().map_err(Box::<dyn Error>::from));
    /// assert_eq!(outcome.unwrap_err(), sto_core::GaveUp::AttemptLimit);
    /// ```
    ///
    /// # Errors
    /// The outer error is a limit reached, and the inner one the closure's. Neither writes anything.
    #[inline]
    #[track_caller]
    pub fn transact<'env, R, E: From<Abort>>(
        &self,
        f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, E>,
    ) -> Result<Result<R, E>, GaveUp> {
        run(self, fallible(f))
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

    /// Like [`transact`](Self::transact), as [`run_async`](Self::run_async) does it.
    ///
    /// ```
    /// async fn parse(text: &str) -> Result<u8, Box<dyn std::error::Error>> {
    ///     let options = sto_core::Options::new().max_attempts(3);
    ///     options.transact_async(|_tx| Ok(text.parse()?)).await?
    /// }
    /// ```
    pub fn transact_async<'env, R, E: From<Abort>>(
        self,
        f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, E>,
    ) -> impl Future<Output = Result<Result<R, E>, GaveUp>> {
        future::run(self, fallible(f), |outcome| outcome)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
