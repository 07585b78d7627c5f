//! Savepoints: choice and nested scopes.
//!
//! While a savepoint is open, each change to a pending write logs its inverse among the actions.
//! Rolling back runs the tail of that log, so it costs what the scope did. Reads and predicates
//! stay: the transaction took the path it did because of them.

use std::panic::resume_unwind;

use super::Txn;
use crate::attempt::{Context, Fate, work};
use crate::error::{Abort, TxError, TxResult};
use crate::sync::catch;

/// Rolls back when dropped, so that a panic caught inside the closure leaves no half of a scope.
struct Savepoint<'a> {
    cx: &'a Context,
    actions: usize,
    had_writes: bool,
    keep: bool,
}

impl<'a> Savepoint<'a> {
    /// Fails if the attempt is already over, so that a scope catches only its own `retry`.
    fn open(cx: &'a Context) -> TxResult<Self> {
        if cx.status.fate() != Fate::Open {
            return Err(Abort);
        }
        cx.writes.guard();
        Ok(Self {
            cx,
            actions: cx.hooks.savepoint(),
            had_writes: cx.status.has(work::WRITES),
            keep: false,
        })
    }
}

impl Drop for Savepoint<'_> {
    fn drop(&mut self) {
        let cx = self.cx;
        cx.writes.unguard(!cx.reads_slowly());
        if !self.keep {
            cx.hooks.roll_back(&cx.status, self.actions);
            if !self.had_writes {
                cx.status.remove(work::WRITES);
            }
        }
    }
}

impl Txn<'_> {
    /// Runs `first`, and if that calls [`retry`](Self::retry), undoes it and runs `second`.
    ///
    /// The writes and hooks of `first` vanish, and its reads stay. If both retry, a change to what
    /// either observed wakes the transaction.
    ///
    /// ```
    /// let picked = sto_core::atomically(|tx| tx.or_else(|tx| tx.retry(), |_| Ok(2)));
    /// assert_eq!(picked, 2);
    /// ```
    pub fn or_else<R>(
        &self,
        first: impl FnOnce(&Self) -> TxResult<R>,
        second: impl FnOnce(&Self) -> TxResult<R>,
    ) -> TxResult<R> {
        self.choose(first, second)
    }

    /// Like [`or_else`](Self::or_else), for branches that may [`fail`](crate::fail).
    ///
    /// An error is passed on, and does not lead to `second`.
    ///
    /// ```
    /// use sto_core::{fail, try_atomically};
    ///
    /// let taken: Result<u8, _> =
    ///     try_atomically(|tx| tx.try_or_else(|tx| Ok(tx.retry()?), |_| fail("empty")));
    /// assert_eq!(taken, Err("empty"));
    /// ```
    pub fn try_or_else<R, E>(
        &self,
        first: impl FnOnce(&Self) -> Result<R, TxError<E>>,
        second: impl FnOnce(&Self) -> Result<R, TxError<E>>,
    ) -> Result<R, TxError<E>> {
        self.choose(first, second)
    }

    /// Like [`or_else`](Self::or_else), for the branches of a [`transact`](crate::transact).
    ///
    /// An error is passed on, and does not lead to `second`.
    ///
    /// ```
    /// let picked: Result<u8, Box<dyn std::error::Error>> =
    ///     sto_core::transact(|tx| tx.choose(|tx| tx.try_retry(), |_| Ok("2".parse()?)));
    /// assert_eq!(picked.unwrap(), 2);
    /// ```
    pub fn choose<R, E: From<Abort>>(
        &self,
        first: impl FnOnce(&Self) -> Result<R, E>,
        second: impl FnOnce(&Self) -> Result<R, E>,
    ) -> Result<R, E> {
        let mut savepoint = Savepoint::open(&self.cx)?;
        // A panic that follows a retry, such as an `unwrap` of it, must not skip the second branch.
        match (catch(|| first(self)), self.cx.status.fate()) {
            (Ok(outcome), Fate::Open) => {
                savepoint.keep = true;
                outcome
            }
            (outcome, Fate::Retry) => {
                // First, so that a conflict in the outcome's destructor stands.
                self.cx.status.set_fate(Fate::Open);
                drop((outcome, savepoint));
                second(self)
            }
            (Ok(_), Fate::Lost(_)) => Err(Abort.into()),
            (Err(panic), _) => resume_unwind(panic),
        }
    }

    /// Runs `scope`, and if it [`fail`](crate::fail)s, undoes it alone and returns its error.
    ///
    /// Its writes and hooks vanish, and its reads stay. Scopes nest to any depth.
    ///
    /// ```
    /// use sto_core::{atomically, fail};
    ///
    /// let inner = atomically(|tx| {
    ///     tx.nested(|tx| {
    ///         tx.on_commit(|| unreachable!());
    ///         fail::<(), _>("changed my mind")
    ///     })
    /// });
    /// assert_eq!(inner, Err("changed my mind"));
    /// ```
    pub fn nested<R, E>(
        &self,
        scope: impl FnOnce(&Self) -> Result<R, TxError<E>>,
    ) -> TxResult<Result<R, E>> {
        let mut savepoint = Savepoint::open(&self.cx)?;
        match scope(self) {
            _ if self.cx.status.fate() != Fate::Open => Err(Abort),
            Ok(value) => {
                savepoint.keep = true;
                Ok(Ok(value))
            }
            Err(TxError::User(error)) => Ok(Err(error)),
            Err(TxError::Abort(abort)) => Err(abort),
        }
    }

    /// Like [`nested`](Self::nested), for a scope with the error type of a [`transact`](crate::transact).
    ///
    /// ```
    /// let inner = sto_core::atomically(|tx| {
    ///     tx.transact(|_| Ok::<u8, Box<dyn std::error::Error>>("seven".parse()?))
    /// });
    /// assert!(inner.is_err());
    /// ```
    pub fn transact<R, E: From<Abort>>(
        &self,
        scope: impl FnOnce(&Self) -> Result<R, E>,
    ) -> TxResult<Result<R, E>> {
        self.nested(|tx| scope(tx).map_err(TxError::User))
    }
}
