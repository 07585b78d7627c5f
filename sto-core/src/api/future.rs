//! Transactions that suspend a task where others would block a thread.

use std::cell::Cell;
use std::future::poll_fn;
use std::task::Poll;

use super::progress::{Lazy, Stop};
use super::run::{advance, fallible, infallible, unlimited};
use super::{Attempt, Options};
use crate::error::{Abort, GaveUp, TxError, TxResult};
use crate::sync::local;

/// How many transactions a thread's tasks may finish in a row before one yields to its executor.
const BUDGET: u32 = 128;

local! {
    static FINISHED: Cell<u32> = Cell::new(0);
}

/// Like [`atomically`](crate::atomically), but [`retry`](crate::Txn::retry) suspends the task.
///
/// The closure is synchronous, and an attempt never spans an `await`. So the future works on any
/// executor, is `Send` if the closure is, and has written nothing if it is dropped unfinished.
///
/// The task is also suspended while it gives way to an escalated transaction or waits to escalate. One
/// that never has to wait still yields once in about a hundred transactions, before it starts the next.
/// Only another commit's lock is waited out on the polling thread.
///
/// ```
/// use std::pin::pin;
/// use std::task::{Context, Poll, Waker};
///
/// let future = pin!(sto_core::atomically_async(|_tx| Ok(42)));
/// assert_eq!(future.poll(&mut Context::from_waker(Waker::noop())), Poll::Ready(42));
/// ```
pub fn atomically_async<'env, R>(
    f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>,
) -> impl Future<Output = R> {
    run(Options::DEFAULT, infallible(f), |outcome| {
        let Ok(value) = unlimited(outcome);
        value
    })
}

/// Like [`try_atomically`](crate::try_atomically), as [`atomically_async`] does it.
///
/// ```
/// async fn refuse() -> Result<(), &'static str> {
///     sto_core::try_atomically_async(|_tx| sto_core::fail("closed")).await
/// }
/// ```
pub fn try_atomically_async<'env, R, E>(
    f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
) -> impl Future<Output = Result<R, E>> {
    run(Options::DEFAULT, f, unlimited)
}

/// Like [`transact`](crate::transact), as [`atomically_async`] does it.
///
/// ```
/// async fn parse(text: &str) -> Result<u8, Box<dyn std::error::Error>> {
///     sto_core::transact_async(|_tx| Ok(text.parse()?)).await
/// }
/// ```
pub fn transact_async<'env, R, E: From<Abort>>(
    f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, E>,
) -> impl Future<Output = Result<R, E>> {
    run(Options::DEFAULT, fallible(f), unlimited)
}

/// Not an `async fn`, so that a timeout starts now and the future's auto traits are the closure's.
pub(super) fn run<'env, R, E, T>(
    options: Options,
    mut f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
    convert: fn(Result<Result<R, E>, GaveUp>) -> T,
) -> impl Future<Output = T> {
    let mut progress = Some(Lazy::started(&options));
    poll_fn(move |task| {
        // It is put back only to wait, since a panic may come from a hook, after the commit.
        let mut going = progress.take().expect("a finished transaction was polled again");
        let finished = FINISHED.with(Cell::take);
        let outcome = if finished >= BUDGET {
            task.waker().wake_by_ref();
            Err(Stop::Suspended)
        } else {
            advance(&mut going, &options, Some(task.waker()), &mut f)
        };
        let outcome = match outcome {
            Ok(outcome) => Ok(outcome),
            Err(Stop::GaveUp(reason)) => Err(reason),
            Err(Stop::Suspended) => {
                progress = Some(going);
                return Poll::Pending;
            }
        };
        FINISHED.with(|count| count.set(finished + 1));
        Poll::Ready(convert(outcome))
    })
}
