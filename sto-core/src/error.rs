//! The ways in which an operation or a transaction does not complete.

use std::error::Error;
use std::fmt;

/// The result of a transactional operation. Pass its error up with `?`.
pub type TxResult<T> = Result<T, Abort>;

/// Says that this attempt cannot go on, because it met a conflict or asked to wait.
///
/// Return it from the closure, and the runtime runs the closure again. The attempt is over even if
/// the closure ignores it.
///
/// ```
/// use sto_core::{Abort, atomically};
///
/// let mut attempts = 0;
/// atomically(|tx| {
///     attempts += 1;
///     if attempts == 1 {
///         let _ignored: Result<(), Abort> = tx.restart();
///     }
///     Ok(())
/// });
/// assert_eq!(attempts, 2);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Abort;

impl fmt::Display for Abort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the transaction's attempt was aborted")
    }
}

impl Error for Abort {}

/// The error of a closure that may [`fail`]: an [`Abort`], or the caller's own error.
///
/// ```
/// use sto_core::{TxError, Txn, fail, try_atomically};
///
/// fn positive(_: &Txn<'_>, number: i32) -> Result<i32, TxError<&'static str>> {
///     if number > 0 { Ok(number) } else { fail("not positive") }
/// }
///
/// assert_eq!(try_atomically(|tx| positive(tx, -1)), Err("not positive"));
/// ```
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TxError<E> {
    /// The attempt cannot go on, and the closure will run again.
    Abort(Abort),
    /// The transaction ends with this error and writes nothing.
    User(E),
}

impl<E> TxError<E> {
    /// Converts the caller's error, and leaves an abort as it is.
    pub fn map<F>(self, convert: impl FnOnce(E) -> F) -> TxError<F> {
        match self {
            Self::Abort(abort) => TxError::Abort(abort),
            Self::User(error) => TxError::User(convert(error)),
        }
    }
}

impl<E> From<Abort> for TxError<E> {
    #[inline]
    fn from(abort: Abort) -> Self {
        Self::Abort(abort)
    }
}

impl<E: fmt::Display> fmt::Display for TxError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Abort(abort) => abort.fmt(f),
            Self::User(error) => error.fmt(f),
        }
    }
}

impl<E: Error> Error for TxError<E> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Abort(_) => None,
            Self::User(error) => error.source(),
        }
    }
}

/// Ends the transaction, or the [nested](crate::Txn::nested) scope, with `error` and no writes.
///
/// ```
/// use sto_core::{fail, try_atomically};
///
/// assert_eq!(try_atomically(|_| fail::<(), _>("closed")), Err("closed"));
/// ```
#[inline]
pub fn fail<T, E>(error: E) -> Result<T, TxError<E>> {
    Err(TxError::User(error))
}

/// A transaction reached a limit set in its [`Options`](crate::Options), and wrote nothing.
///
/// ```
/// use sto_core::{GaveUp, Options};
///
/// let outcome = Options::new().max_attempts(3).run(|tx| tx.restart::<()>());
/// assert_eq!(outcome, Err(GaveUp::AttemptLimit));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum GaveUp {
    /// The deadline or timeout passed.
    Deadline,
    /// The closure ran as often as it was allowed to.
    AttemptLimit,
}

impl fmt::Display for GaveUp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Deadline => "the transaction's deadline passed before it could commit",
            Self::AttemptLimit => "the transaction used up its attempts before it could commit",
        })
    }
}

impl Error for GaveUp {}
