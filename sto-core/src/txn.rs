//! The handle that a transaction's closure receives.

use std::fmt;
use std::marker::PhantomData;
use std::mem::{MaybeUninit, needs_drop};
use std::ops::Deref;
use std::ptr;

use crate::actions::When;
use crate::context::{Context, Fate, work};
use crate::stats::{Cause, Subject};
use crate::tracking::Deferred;
use crate::wait::channel;
use crate::{Abort, Guard, TxResult, clock};

/// Makes a type invariant in `'a`, and neither `Send` nor `Sync`.
pub(crate) type Invariant<'a> = PhantomData<*mut &'a ()>;

/// One attempt at a transaction. Every transactional method takes it as its first argument.
///
/// `'tx` lasts until the attempt and its hooks have ended. Operations borrow their objects for
/// `'tx`, so a function that takes part in a transaction names that one lifetime:
///
/// ```
/// use sto_core::{TxResult, Txn, atomically};
///
/// fn greeting<'tx>(tx: &Txn<'tx>, name: &'tx str) -> TxResult<&'tx str> {
///     Ok(tx.keep(format!("hello, {name}")))
/// }
///
/// assert_eq!(atomically(|tx| Ok(greeting(tx, "you")?.len())), 10);
/// ```
#[repr(transparent)]
pub struct Txn<'tx> {
    pub(crate) cx: Context,
    lifetime: Invariant<'tx>,
}

/// The argument of a transaction's closure, which dereferences to [`Txn`].
///
/// As with [`std::thread::scope`], `'env` lets the closure borrow from its surroundings. Functions
/// should take `&Txn<'tx>` instead.
///
/// ```
/// use sto_core::{Attempt, TxResult, atomically};
///
/// fn twice<'env>(mut body: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<u8>) -> u8 {
///     atomically(&mut body) + atomically(&mut body)
/// }
///
/// assert_eq!(twice(|_| Ok(2)), 4);
/// ```
#[derive(Debug)]
#[repr(transparent)]
pub struct Attempt<'tx, 'env: 'tx> {
    txn: Txn<'tx>,
    surroundings: Invariant<'env>,
}

impl<'tx, 'env> Attempt<'tx, 'env> {
    /// # Safety
    /// The result goes only to a closure that is generic over `'tx`, and the attempt is finished
    /// before `'env` ends.
    #[inline(always)]
    pub(crate) unsafe fn new(cx: &Context) -> &Self {
        // SAFETY: both wrappers are transparent.
        unsafe { &*ptr::from_ref(cx).cast() }
    }
}

impl<'tx> Deref for Attempt<'tx, '_> {
    type Target = Txn<'tx>;

    #[inline(always)]
    fn deref(&self) -> &Txn<'tx> {
        &self.txn
    }
}

impl<'tx> Txn<'tx> {
    /// Gives `value` a place that lasts to the end of the attempt, hooks included.
    ///
    /// This is how an object made or cloned inside the closure, such as an `Arc`, lives long enough
    /// to be used in the transaction.
    ///
    /// ```
    /// sto_core::atomically(|tx| {
    ///     let note: &String = tx.keep("done".to_owned());
    ///     tx.on_commit(move || assert_eq!(note, "done"));
    ///     Ok(())
    /// });
    /// ```
    #[inline]
    pub fn keep<T: 'static>(&self, value: T) -> &'tx T {
        // SAFETY: the value is dropped, and the arena rewound, after all that can hold a `'tx`.
        unsafe { &*self.cx.keep(value) }
    }

    /// Abandons the attempt, and sleeps until something that it observed may have changed.
    ///
    /// Inside [`or_else`](Self::or_else) it moves on to the alternative instead.
    ///
    /// # Panics
    /// The transaction panics if it observed nothing, since nothing could ever wake it.
    ///
    /// ```
    /// let answer = sto_core::atomically(|tx| tx.or_else(|tx| tx.retry(), |_| Ok("later")));
    /// assert_eq!(answer, "later");
    /// ```
    pub fn retry<T>(&self) -> TxResult<T> {
        if self.cx.fate.get() == Fate::Open {
            self.cx.fate.set(Fate::Retry);
        }
        Err(Abort)
    }

    /// Goes on if `condition` holds, and otherwise calls [`retry`](Self::retry).
    ///
    /// ```
    /// sto_core::atomically(|tx| tx.wait_until(1 < 2));
    /// ```
    #[inline]
    pub fn wait_until(&self, condition: bool) -> TxResult<()> {
        if condition { Ok(()) } else { self.retry() }
    }

    /// Runs `hook` once, if this attempt commits, after its locks are released.
    ///
    /// Hooks run in the order they were added, and may start transactions. One that was added in a
    /// scope that rolled back does not run. If one panics, the others run before the panic goes on.
    ///
    /// ```
    /// let sent = std::cell::Cell::new(0);
    /// sto_core::atomically(|tx| {
    ///     tx.on_commit(|| sent.set(sent.get() + 1));
    ///     Ok(())
    /// });
    /// assert_eq!(sent.get(), 1);
    /// ```
    pub fn on_commit(&self, hook: impl FnOnce() + 'tx) {
        self.defer(When::Commit, |_| hook());
    }

    /// Runs `hook` once, if this attempt ends in a conflict, a `retry`, an error or a panic.
    ///
    /// An [escalated](crate::Options::escalate_after) transaction keeps its turn through a conflict,
    /// so the hook must not wait for another thread's transaction. In all else it is like
    /// [`on_commit`](Self::on_commit).
    ///
    /// ```
    /// let undone = std::cell::Cell::new(false);
    /// let _ = sto_core::try_atomically(|tx| {
    ///     tx.on_abort(|| undone.set(true));
    ///     sto_core::fail::<(), _>("no")
    /// });
    /// assert!(undone.get());
    /// ```
    pub fn on_abort(&self, hook: impl FnOnce() + 'tx) {
        self.defer(When::Abort, |_| hook());
    }
}

/// Services for the authors of datatypes.
impl<'tx> Txn<'tx> {
    /// Abandons the attempt as after a conflict: the closure runs again, without sleeping.
    #[cold]
    pub fn restart<T>(&self) -> TxResult<T> {
        Err(self.cx.lose(Cause::Restart, None))
    }

    /// Abandons the attempt because of a conflict on `subject`, such as a lock that stayed taken.
    #[cold]
    pub fn conflict<S: ?Sized>(&self, subject: &S) -> Abort {
        self.cx.lose(Cause::Datatype, Some(Subject::of(subject)))
    }

    /// Abandons the attempt if another transaction has escalated.
    ///
    /// Call it before doing what could make that one abort or wait, such as taking a lock or
    /// linking a node during execution.
    #[inline]
    pub fn give_way(&self) -> TxResult<()> {
        if clock::before_reading() & clock::ESCALATED != 0 && !self.is_escalated() {
            return Err(self.cx.lose(Cause::HeldBack, None));
        }
        Ok(())
    }

    /// Whether this transaction has escalated. It should then wait for locks instead of aborting.
    #[inline]
    pub fn is_escalated(&self) -> bool {
        self.cx.escalated.get()
    }

    /// Whether no item has been given a write, apart from those that were rolled back.
    #[inline]
    pub fn is_read_only(&self) -> bool {
        !self.cx.has_work(work::WRITES)
    }

    /// Abandons the attempt if the transaction's deadline has passed. Call it in a loop that waits.
    pub fn check_deadline(&self) -> TxResult<()> {
        if self.cx.is_overdue() { Err(self.cx.lose(Cause::Deadline, None)) } else { Ok(()) }
    }

    /// Pins the thread until the attempt and its hooks end, so that nothing retired meanwhile is freed.
    #[inline(always)]
    pub fn guard(&self) -> &'tx Guard {
        // SAFETY: the context owns the guard, and unpins it after all that can hold a `'tx`.
        unsafe { &*ptr::from_ref(self.cx.pin()) }
    }

    /// Runs `undo` if the attempt aborts or the enclosing scope rolls back.
    ///
    /// This is the inverse of a change made in place. Inverses run newest first, and before any
    /// [`cleanup`](crate::TObject::cleanup), so locks taken during execution are still held.
    pub fn on_rollback(&self, undo: impl FnOnce() + 'tx) {
        self.defer(When::RollbackOrAbort, |_| undo());
    }

    /// Runs `cleanup` when the attempt ends, and tells it whether the attempt committed.
    ///
    /// No rollback cancels it. It runs after the items' [`cleanup`](crate::TObject::cleanup) and
    /// before the hooks, and must not start a transaction.
    #[inline]
    pub fn on_cleanup(&self, cleanup: impl FnOnce(bool) + 'tx) {
        self.defer(When::Cleanup, cleanup);
    }

    /// Should the attempt [`retry`](Self::retry), wakes it when `object` is notified of `topic`.
    ///
    /// A sleeper already wakes when a commit changes a version that it read, or writes to an object
    /// on which it has an item with a read or a predicate. This is for finer or coarser interests:
    /// see [`Commit::notify`](crate::Commit::notify) and [`notify`](crate::notify). The attempt
    /// must also have a read that fails if the event comes before it sleeps.
    #[inline]
    pub fn watch<S: ?Sized>(&self, object: &'tx S, topic: u64) {
        self.cx.add_work(work::EXTRAS);
        let channel = channel(object, topic);
        if !self.cx.watched.push_if_room(channel) {
            self.cx.watched.push_compacting(channel);
        }
    }

    /// Room for `len` values, to the end of the attempt. Nothing in it is dropped.
    ///
    /// A write that grows can live here, and then a warmed-up thread allocates nothing for it.
    ///
    /// # Panics
    /// If it would be larger than `isize::MAX` bytes.
    #[inline(always)]
    pub fn scratch<T>(&self, len: usize) -> &'tx mut [MaybeUninit<T>] {
        // SAFETY: the memory is unused, and the arena is rewound after all that can hold a `'tx`.
        unsafe { self.cx.arena.reserve(len).as_mut() }
    }

    /// Like [`keep`](Self::keep), for a value that borrows. It is dropped before those that do not.
    ///
    /// # Safety
    /// The returned reference must not be used by a destructor, a hook, or anything else that runs
    /// after the items' `cleanup`.
    #[inline]
    pub unsafe fn keep_borrowing<T: 'tx>(&self, value: T) -> &'tx T {
        let place = self.cx.arena.place(value);
        if needs_drop::<T>() {
            self.cx.add_action(When::Never, Deferred::destructor(place));
        }
        // SAFETY: the value stays in place until after cleanup, and the caller uses it no later.
        unsafe { place.as_ref() }
    }
}

impl Context {
    /// Places a value that is dropped when the attempt has ended.
    #[inline]
    pub(crate) fn keep<T: 'static>(&self, value: T) -> *const T {
        let place = self.arena.place(value);
        if needs_drop::<T>() {
            self.add_work(work::EXTRAS);
            self.kept.push(Deferred::destructor(place));
        }
        place.as_ptr()
    }

    pub(crate) fn is_overdue(&self) -> bool {
        self.deadline.get().is_some_and(|deadline| std::time::Instant::now() >= deadline)
    }
}

impl fmt::Debug for Txn<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Txn")
            .field("reads", &self.cx.reads.len())
            .field("items", &self.cx.items.len())
            .finish_non_exhaustive()
    }
}
