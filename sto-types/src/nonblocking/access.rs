//! Where an operation runs: in a transaction, or outside any.

use sto_core::{Attempt, Guard, TxResult, Txn, in_transaction, pinned};

/// A transaction, or the [`Outside`] handle. A function that takes one is written once for both.
///
/// References that operations return live for `'a`. The trait is sealed.
///
/// ```
/// use sto_types::nonblocking::{Access, TAtomicU64, outside};
/// use sto_types::{TxResult, atomically};
///
/// fn raise<'a>(access: &impl Access<'a>, peak: &'a TAtomicU64, to: u64) -> TxResult<()> {
///     let mut seen = peak.get(access)?;
///     while seen < to {
///         match peak.compare_exchange(access, &seen, to)? {
///             Ok(_) => break,
///             Err(now) => seen = now,
///         }
///     }
///     Ok(())
/// }
///
/// let peak = TAtomicU64::new(0);
/// atomically(|tx| raise(tx, &peak, 8));
/// outside(|access| raise(access, &peak, 5));
/// assert_eq!(peak.load(), 8);
/// ```
pub trait Access<'a>: sealed::Parts<'a> {}

mod sealed {
    use sto_core::{Guard, Txn};

    pub trait Parts<'a> {
        fn parts(&self) -> (&'a Guard, Option<&Txn<'a>>);
    }
}

impl<'tx> Access<'tx> for Txn<'tx> {}

impl<'tx> sealed::Parts<'tx> for Txn<'tx> {
    #[inline(always)]
    fn parts(&self) -> (&'tx Guard, Option<&Txn<'tx>>) {
        (self.guard(), Some(self))
    }
}

impl<'tx> Access<'tx> for Attempt<'tx, '_> {}

impl<'tx> sealed::Parts<'tx> for Attempt<'tx, '_> {
    #[inline(always)]
    fn parts(&self) -> (&'tx Guard, Option<&Txn<'tx>>) {
        (**self).parts()
    }
}

/// The [`Access`] of code that is in no transaction. [`outside`] gives it, and has an example.
#[derive(Debug)]
pub struct Outside<'a>(&'a Guard);

impl<'a> Access<'a> for Outside<'a> {}

impl<'a> sealed::Parts<'a> for Outside<'a> {
    #[inline(always)]
    fn parts(&self) -> (&'a Guard, Option<&Txn<'a>>) {
        (self.0, None)
    }
}

/// Runs `f` once, outside any transaction: each operation takes effect by itself, and none fails.
///
/// Nothing that any thread removes meanwhile is freed until `f` returns, so keep it short.
///
/// # Panics
/// Inside a transaction, which would repeat the operations with each attempt and could abort itself
/// for ever.
///
/// ```
/// use sto_types::nonblocking::{Queue, outside};
///
/// let queue = Queue::from([1]);
/// outside(|access| {
///     let first = queue.pop(access)?;
///     queue.push(access, first.unwrap_or(0) + 1)
/// });
/// assert_eq!(queue.pop_now(), Some(2));
/// ```
#[inline]
#[track_caller]
pub fn outside<R>(f: impl FnOnce(&Outside<'_>) -> TxResult<R>) -> R {
    assert!(
        !in_transaction(),
        "an outside operation was started inside a transaction: use the method that takes `tx`, \
         or start it from `tx.on_commit`"
    );
    apart(f)
}

/// Like [`outside`], for what does no harm inside a closure: reading, or filling a new object.
#[inline]
pub(super) fn apart<R>(f: impl FnOnce(&Outside<'_>) -> TxResult<R>) -> R {
    pinned(|guard| f(&Outside(guard)))
        .expect("the closure given to `outside` returned an `Abort` that came from a transaction")
}

/// Which of its reads an operation has its transaction depend on. The results are the same.
///
/// ```
/// use sto_types::nonblocking::{List, Logging};
///
/// let list = List::with_logging(Logging::Eager);
/// assert!(sto_types::atomically(|tx| list.insert(tx, 1)));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Logging {
    /// Only the one or two that decide the result. It is faster and conflicts less.
    #[default]
    Lazy,
    /// All of them, as a mechanical translation of the algorithm would. It is a baseline.
    Eager,
}
