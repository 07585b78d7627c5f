//! Running a closure until it commits.

use std::convert::Infallible;
use std::task::Waker;

use super::lease::Lease;
use super::progress::{Lazy, Stop};
use super::{Attempt, Options};
use crate::attempt::{Context, Deferred, Root};
use crate::error::{Abort, GaveUp, TxError, TxResult};
use crate::protocol::finish;
use crate::sync::catch;

/// Runs `f` as a transaction: all its writes take effect at one moment, or none do.
///
/// `f` may run several times, and each run sees a consistent state. Leave effects that must happen
/// once to [`on_commit`](crate::Txn::on_commit).
///
/// # Panics
/// If it is called inside another transaction's closure. A panic in `f` discards the writes and
/// goes on to the caller.
///
/// ```
/// assert_eq!(sto_core::atomically(|_tx| Ok(6 * 7)), 42);
/// ```
#[inline]
#[track_caller]
pub fn atomically<'env, R>(f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>) -> R {
    let Ok(value) = unlimited(run(&Options::DEFAULT, infallible(f)));
    value
}

/// Like [`atomically`], for a closure that may [`fail`](crate::fail). `Err` means nothing was written.
///
/// ```
/// use sto_core::{fail, try_atomically};
///
/// let halve = |n: u32| try_atomically(|_tx| if n % 2 == 0 { Ok(n / 2) } else { fail("odd") });
/// assert_eq!((halve(8), halve(7)), (Ok(4), Err("odd")));
/// ```
#[inline]
#[track_caller]
pub fn try_atomically<'env, R, E>(
    f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
) -> Result<R, E> {
    unlimited(run(&Options::DEFAULT, f))
}

/// Like [`try_atomically`], for any error type that an [`Abort`] converts into.
///
/// So `?` works both on operations and on the closure's own errors, with `anyhow::Error`, a boxed error,
/// or an enum that has a `#[from] Abort` variant. The attempt itself knows whether it lost or retried,
/// so such an `Abort` never reaches the caller. `Err` means that nothing was written.
///
/// ```
/// use std::error::Error;
///
/// let parse = |text: &str| {
///     sto_core::transact(|tx| {
///         tx.wait_until(true)?;
///         Ok::<u8, Box<dyn Error>>(text.parse()?)
///     })
/// };
/// assert_eq!(parse("7").unwrap(), 7);
/// assert!(parse("seven").is_err());
/// ```
///
/// # Errors
/// The closure's, from an attempt that saw a consistent state.
#[inline]
#[track_caller]
pub fn transact<'env, R, E: From<Abort>>(
    f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, E>,
) -> Result<R, E> {
    unlimited(run(&Options::DEFAULT, fallible(f)))
}

#[inline(always)]
pub(super) fn fallible<'env, R, E>(
    mut f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, E>,
) -> impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>> {
    #[inline(always)]
    move |tx| f(tx).map_err(TxError::User)
}

#[inline(always)]
pub(super) fn infallible<'env, R>(
    mut f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>,
) -> impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<Infallible>> {
    #[inline(always)]
    move |tx| Ok(f(tx)?)
}

#[inline(always)]
pub(super) fn unlimited<T>(outcome: Result<T, GaveUp>) -> T {
    outcome.unwrap_or_else(|_| unreachable!("the default options set no limit"))
}

/// Runs a transaction to its end, sleeping on this thread when it retries.
#[inline(always)]
#[track_caller]
pub(super) fn run<'env, R, E>(
    options: &Options,
    mut f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
) -> Result<Result<R, E>, GaveUp> {
    advance(&mut Lazy::new(), options, None, &mut f).map_err(|stop| match stop {
        Stop::GaveUp(reason) => reason,
        Stop::Suspended => unreachable!("only a task is suspended"),
    })
}

/// Makes attempts until one ends the transaction, or until its `task` has to wait.
#[inline(always)]
#[track_caller]
pub(super) fn advance<'env, R, E>(
    progress: &mut Lazy,
    options: &Options,
    task: Option<&Waker>,
    f: &mut impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
) -> Result<Result<R, E>, Stop> {
    let is_plain = options.is_plain() && progress.is_unused();
    let root = Root::get();
    let cx = Lease::take(&root);
    if is_plain {
        cx.begin_plainly(options.name);
    } else {
        progress.get(options).begin(&cx, options, task)?;
    }
    let outcome = loop {
        // SAFETY: `f` is generic over `'tx`, and each path below finishes the attempt.
        let attempt = unsafe { Attempt::new(&cx) };
        let mut outcome = catch(|| f(attempt));
        let panic = match outcome {
            Ok(Ok(value)) if finish::commit(&cx) => break Ok(value),
            Ok(Err(TxError::User(error))) if finish::fail(&cx) => break Err(error),
            Err(ref mut panic) => Some(std::mem::replace(panic, Box::new(()))),
            Ok(_) => None,
        };
        let setback = finish::abandon(&cx, panic, task.is_some());
        // SAFETY: the outcome outlives this call, and the lease ends the turn before that returns.
        unsafe { drop_after_turn(&cx, outcome.ok()) };
        progress.get(options).recover(&cx, options, task, setback)?;
    };
    cx.end();
    Ok(outcome)
}

/// Drops `value` now, or else when the transaction's turn ends.
///
/// # Safety
/// The value may be dropped at any time until then.
#[inline(always)]
unsafe fn drop_after_turn<T>(cx: &Context, value: T) {
    if std::mem::needs_drop::<T>() && cx.standing.is_escalated() {
        cx.hooks.postpone(Deferred::destructor(cx.arena.place(value)));
    }
}
