//! Running a closure until it commits.

use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use crate::context::Context;
use crate::finish::Setback;
use crate::stats::Cause;
use crate::thread::{Lease, Root};
use crate::wait::Sleeper;
use crate::{Attempt, GaveUp, Options, TxError, TxResult, backoff, escalation};

/// The most attempts that an escalated transaction loses before it lets others commit.
const LOSSES_IN_A_TURN: u32 = 8;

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

#[inline(always)]
pub(crate) fn infallible<'env, R>(
    mut f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>,
) -> impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<Infallible>> {
    #[inline(always)]
    move |tx| Ok(f(tx)?)
}

#[inline(always)]
pub(crate) fn unlimited<T>(outcome: Result<T, GaveUp>) -> T {
    outcome.unwrap_or_else(|_| unreachable!("the default options set no limit"))
}

/// Runs a transaction to its end, sleeping on this thread when it retries.
#[inline(always)]
#[track_caller]
pub(crate) fn run<'env, R, E>(
    options: &Options,
    mut f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
) -> Result<Result<R, E>, GaveUp> {
    Progress::new(options).advance(options, None, &mut f).map_err(|stop| match stop {
        Stop::GaveUp(reason) => reason,
        Stop::Suspended => unreachable!("only a task is suspended"),
    })
}

/// Why a transaction has no outcome.
#[derive(Clone, Copy)]
pub(crate) enum Stop {
    GaveUp(GaveUp),
    /// It retried, and has handed its sleeper to the task.
    Suspended,
}

/// What a transaction carries from one attempt to the next.
pub(crate) struct Progress {
    pub(crate) deadline: Option<Instant>,
    attempts: u32,
    /// Attempts lost since the start or the last sleep.
    losses: u32,
}

impl Progress {
    #[inline(always)]
    pub(crate) fn new(options: &Options) -> Self {
        Self { deadline: options.deadline_from_now(), attempts: 0, losses: 0 }
    }

    /// Makes attempts until one ends the transaction, or has a sleeper to leave with a `task`.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn advance<'env, R, E>(
        &mut self,
        options: &Options,
        mut task: Option<&mut Option<Sleeper>>,
        f: &mut impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
    ) -> Result<Result<R, E>, Stop> {
        let root = Root::get();
        let cx = Lease::take(&root);
        cx.deadline.set(self.deadline);
        if options.escalate_after == 0 {
            cx.escalate().map_err(Stop::GaveUp)?;
        }
        let outcome = loop {
            cx.begin(options.opaque, options.name);
            // SAFETY: `f` is generic over `'tx`, and each path below finishes the attempt.
            let attempt = unsafe { Attempt::new(&cx) };
            let mut outcome = catch_unwind(AssertUnwindSafe(|| f(attempt)));
            let panic = match outcome {
                Ok(Ok(value)) if cx.commit() => break Ok(value),
                Ok(Err(TxError::User(error))) if cx.fail() => break Err(error),
                Err(ref mut panic) => Some(std::mem::replace(panic, Box::new(()))),
                Ok(_) => None,
            };
            let setback = cx.abandon(panic);
            drop(outcome);
            self.recover(&cx, options, task.as_deref_mut(), setback)?;
        };
        if cx.guard.has_garbage() {
            cx.step_down();
            cx.guard.collect_if_due();
        }
        Ok(outcome)
    }

    /// Waits until it is time for the next attempt.
    #[cold]
    fn recover(
        &mut self,
        cx: &Context,
        options: &Options,
        task: Option<&mut Option<Sleeper>>,
        setback: Setback,
    ) -> Result<(), Stop> {
        self.attempts = self.attempts.saturating_add(1);
        if cx.is_overdue() {
            return Err(Stop::GaveUp(GaveUp::Deadline));
        } else if options.max_attempts.is_some_and(|most| self.attempts >= most) {
            return Err(Stop::GaveUp(GaveUp::AttemptLimit));
        }
        self.losses = self.losses.saturating_add(1);
        match setback {
            Setback::Retry(Some(sleeper)) => {
                self.losses = 0;
                // A sleep can be long, and garbage should not wait for it.
                cx.guard.collect();
                if let Some(task) = task {
                    *task = Some(sleeper);
                    return Err(Stop::Suspended);
                }
                sleeper.sleep(self.deadline).map_err(Stop::GaveUp)?;
            }
            Setback::Lost(Cause::HeldBack) if self.losses < options.escalate_after => {
                escalation::await_release(self.deadline).map_err(Stop::GaveUp)?;
            }
            _ if cx.escalated.get() => {
                // Operations outside transactions are not held back, and can beat it for ever. It
                // then queues again, so that those it holds back get their turns.
                if self.losses.is_multiple_of(LOSSES_IN_A_TURN) {
                    cx.step_down();
                }
                crate::sync::yield_now();
            }
            _ => backoff::after_loss(self.losses, cx.next_random()),
        }
        if self.losses >= options.escalate_after {
            cx.escalate().map_err(Stop::GaveUp)?;
        }
        Ok(())
    }
}
