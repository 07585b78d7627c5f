//! The handle that a transaction's closure receives.

use std::fmt;
use std::mem::{MaybeUninit, needs_drop};
use std::ops::Deref;
use std::ptr;
use std::time::Instant;

use crate::attempt::{Context, Deferred, Fate, Kind, When, work};
use crate::contention::escalation::Turn;
use crate::contention::sleepers::channel;
use crate::error::{Abort, TxResult};
use crate::protocol::{Invariant, read};
use crate::reclaim::Guard;
use crate::stats::{Cause, Subject};
use crate::version::clock;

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
    pub(super) cx: Context,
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
    pub(super) unsafe fn new(cx: &Context) -> &Self {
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
    /// Inside [`or_else`](Self::or_else) it moves on to the alternative instead. Waiting is not fair: by
    /// the time that the closure runs again, another transaction may have taken what it waited for.
    ///
    /// # Panics
    /// The transaction panics if it observed nothing, since nothing could ever wake it, or if it is a
    /// [`snapshot`](crate::snapshot).
    ///
    /// ```
    /// let answer = sto_core::atomically(|tx| tx.or_else(|tx| tx.retry(), |_| Ok("later")));
    /// assert_eq!(answer, "later");
    /// ```
    #[track_caller]
    pub fn retry<T>(&self) -> TxResult<T> {
        match self.cx.standing.kind() {
            Kind::Ordinary if self.cx.status.fate() == Fate::Open => {
                self.cx.status.set_fate(Fate::Retry)
            }
            Kind::Ordinary => {}
            Kind::Reading => _ = self.cx.lose(Cause::Restart, None),
            Kind::ReadOnly => panic!(
                "`retry` was called in a snapshot, which sees one moment and cannot wait for another: \
                 use `atomically`"
            ),
        }
        Err(Abort)
    }

    /// [`retry`](Self::retry), for a closure with any error type: `return tx.try_retry();`.
    ///
    /// ```
    /// use sto_core::{fail, try_atomically};
    ///
    /// let taken: Result<u8, _> = try_atomically(|tx| tx.try_or_else(|tx| tx.try_retry(), |_| fail("none")));
    /// assert_eq!(taken, Err("none"));
    /// ```
    #[track_caller]
    pub fn try_retry<T, E: From<Abort>>(&self) -> Result<T, E> {
        Ok(self.retry()?)
    }

    /// Goes on if the time is `when` or later, and otherwise [retries](Self::retry) until then.
    ///
    /// As a branch of [`or_else`](Self::or_else) it is a timeout: the transaction wakes when the other
    /// branch can go on, or at the earliest such time. Work `when` out before the transaction, since the
    /// closure runs again.
    ///
    /// ```
    /// use std::time::{Duration, Instant};
    ///
    /// let when = Instant::now() + Duration::from_millis(5);
    /// let message = sto_core::atomically(|tx| {
    ///     tx.or_else(|tx| tx.retry(), |tx| tx.sleep_until(when).map(|()| "timed out"))
    /// });
    /// assert!(message == "timed out" && Instant::now() >= when);
    /// ```
    #[track_caller]
    pub fn sleep_until(&self, when: Instant) -> TxResult<()> {
        if Instant::now() >= when {
            return Ok(());
        }
        self.cx.status.add(work::EXTRAS);
        self.cx.wakeups.wake_by(when);
        self.retry()
    }

    /// Goes on if `condition` holds, and otherwise calls [`retry`](Self::retry).
    ///
    /// ```
    /// sto_core::atomically(|tx| tx.wait_until(1 < 2));
    /// ```
    #[inline]
    #[track_caller]
    pub fn wait_until(&self, condition: bool) -> TxResult<()> {
        if condition { Ok(()) } else { self.retry() }
    }

    /// Runs `hook` once, if this attempt commits, after its locks are released.
    ///
    /// Hooks run in the order they were added, and may start transactions. One that was added in a
    /// scope that rolled back does not run. If one panics, the others run before the panic goes on.
    /// The hooks of transactions on different threads may run out of the order of their commits.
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
    /// so the hook must not wait for a transaction on the same data. In all else it is like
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

    /// Abandons the attempt if another transaction has escalated, whatever that one works on.
    ///
    /// Call it before doing what could make that one abort or wait, such as taking a lock or
    /// linking a node during execution. [`give_way_on`](Self::give_way_on) spares unrelated work.
    #[inline]
    pub fn give_way(&self) -> TxResult<()> {
        if self.meets_escalation() { Err(self.give_way_to(Turn::current())) } else { Ok(()) }
    }

    /// Abandons the attempt if an escalated transaction has [protected](Self::protect) this topic.
    ///
    /// ```
    /// let tree = ();
    /// sto_core::atomically(|tx| {
    ///     tx.protect(&tree, 0);
    ///     tx.give_way_on(&tree, 0) // A transaction never gives way to itself.
    /// });
    /// ```
    #[inline]
    pub fn give_way_on<S: ?Sized>(&self, object: &S, topic: u64) -> TxResult<()> {
        if self.meets_escalation() {
            self.give_way_if_claimed(channel(object, topic))
        } else {
            Ok(())
        }
    }

    #[inline(always)]
    fn meets_escalation(&self) -> bool {
        clock::before_reading() & clock::ESCALATED != 0 && !self.is_escalated()
    }

    #[cold]
    fn give_way_if_claimed(&self, claim: usize) -> TxResult<()> {
        Turn::that_claims([claim].into_iter()).map_or(Ok(()), |turn| Err(self.give_way_to(turn)))
    }

    #[cold]
    fn give_way_to(&self, turn: Turn) -> Abort {
        if !self.cx.status.is_lost() {
            self.cx.standing.give_way_to(turn);
        }
        self.cx.lose(Cause::HeldBack, None)
    }

    /// If this transaction has escalated, has others [give way](Self::give_way_on) on `topic` of `object`.
    ///
    /// Call it before depending on state that has no version. Topic 0 of a [`Version`](crate::Version)
    /// also holds back the commits that lock it, as reading the version does.
    #[inline(always)]
    pub fn protect<S: ?Sized>(&self, object: &S, topic: u64) {
        self.cx.standing.claim(channel(object, topic));
    }

    /// Whether this attempt reads a [snapshot](crate::snapshot), and so the past. Any transaction that
    /// has only read may come to. [`read_or_old`](Self::read_or_old) says what a datatype does then.
    ///
    /// ```
    /// assert!(!sto_core::atomically(|tx| Ok(tx.is_snapshot())));
    /// ```
    #[inline(always)]
    pub fn is_snapshot(&self) -> bool {
        self.cx.standing.moment().is_some()
    }

    /// Whether the caller asked for a snapshot, and the runtime did not choose one by itself.
    #[doc(hidden)]
    pub fn is_requested_snapshot(&self) -> bool {
        self.cx.standing.kind() == Kind::ReadOnly
    }

    /// Declares that the operation is about to write, before it changes anything outside an item.
    ///
    /// A transaction that has gone on as a snapshot starts again as an ordinary one.
    ///
    /// # Panics
    /// In the closure of [`snapshot`](crate::snapshot).
    ///
    /// ```
    /// sto_core::atomically(|tx| tx.will_write());
    /// ```
    #[inline(always)]
    pub fn will_write(&self) -> TxResult<()> {
        if self.cx.standing.kind() == Kind::Ordinary { Ok(()) } else { Err(self.refuse_write()) }
    }

    #[cold]
    fn refuse_write(&self) -> Abort {
        assert!(
            self.cx.standing.kind() != Kind::ReadOnly,
            "a snapshot tried to write, but it only reads the past: use `atomically`, or write from \
             `tx.on_commit`"
        );
        self.cx.lose(Cause::Restart, None)
    }

    /// Counts an operation that reads no version, so that a loop of them still keeps its deadline.
    /// It fails if the attempt is lost.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let options = sto_core::Options::new().timeout(Duration::from_millis(1));
    /// let outcome = options.run::<()>(|tx| loop { tx.tick()? });
    /// assert_eq!(outcome, Err(sto_core::GaveUp::Deadline));
    /// ```
    #[inline(always)]
    pub fn tick(&self) -> TxResult<()> {
        if self.cx.pace.tick() { read::keep_deadline(&self.cx) } else { Ok(()) }
    }

    /// Whether this transaction has escalated. It should then wait for locks instead of aborting.
    #[inline]
    pub fn is_escalated(&self) -> bool {
        self.cx.standing.is_escalated()
    }

    /// Whether no item has been given a write, apart from those that were rolled back.
    #[inline]
    pub fn is_read_only(&self) -> bool {
        !self.cx.status.has(work::WRITES)
    }

    /// Abandons the attempt if the transaction's deadline has passed. Call it in a loop that waits.
    pub fn check_deadline(&self) -> TxResult<()> {
        if self.cx.pace.is_overdue() { Err(self.cx.lose(Cause::Deadline, None)) } else { Ok(()) }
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
        if !self.is_snapshot() {
            let grew = self.cx.wakeups.watch(channel(object, topic));
            self.cx.status.add(if grew { work::WATCHES | work::EXTRAS } else { work::WATCHES });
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
            self.cx.defer(When::Never, Deferred::destructor(place));
        }
        // SAFETY: the value stays in place until after cleanup, and the caller uses it no later.
        unsafe { place.as_ref() }
    }

    #[inline]
    pub(super) fn defer(&self, when: When, closure: impl FnOnce(bool) + 'tx) {
        self.cx.defer(when, Deferred::new(&self.cx.arena, closure));
    }
}

impl fmt::Debug for Txn<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Txn")
            .field("reads", &self.cx.reads.len())
            .field("items", &self.cx.writes.len())
            .finish_non_exhaustive()
    }
}
