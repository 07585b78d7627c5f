//! Code that runs later: hooks, inverses, cleanups and destructors.

use super::{Deferred, Log, Status};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum When {
    Commit,
    Abort,
    /// Restores a pending write, which an abort discards anyway.
    Rollback,
    RollbackOrAbort,
    Cleanup,
    /// It is only dropped.
    Never,
    /// It has been consumed.
    Done,
}

/// Its size is a power of two, which makes the loops over them shorter.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Action {
    when: When,
    closure: Deferred,
}

pub(crate) struct Hooks {
    /// Hooks and undo records, which a rollback takes off the end.
    scoped: Log<Action>,
    /// Actions that no rollback affects.
    lasting: Log<Action>,
    /// The destructors of values that borrow nothing. They run after everything else.
    kept: Log<Deferred>,
    /// The destructors of attempts that were lost while escalated. They wait for the turn to end.
    postponed: Log<Deferred>,
}

/// Runs the action at `index` with `argument`, if it is one that is `due`.
#[inline]
fn run(status: &Status, log: &Log<Action>, index: usize, due: fn(When) -> bool, argument: bool) {
    if let Some(action) = log.get(index).filter(|action| due(action.when)) {
        log.set(index, Action { when: When::Done, ..action });
        // SAFETY: it is now marked as consumed, and the attempt has not ended.
        status.shielded(|| unsafe { action.closure.consume(Some(argument)) });
    }
}

impl Hooks {
    pub(super) fn new() -> Self {
        Self { scoped: Log::new(), lasting: Log::new(), kept: Log::new(), postponed: Log::new() }
    }

    /// Takes over a closure that borrows for no longer than the attempt.
    #[inline]
    pub(super) fn add(&self, when: When, closure: Deferred) {
        let lasting = matches!(when, When::Cleanup | When::Never);
        if lasting { &self.lasting } else { &self.scoped }.push(Action { when, closure });
    }

    #[inline]
    pub(super) fn keep(&self, destructor: Deferred) {
        self.kept.push(destructor);
    }

    /// What [`roll_back`](Self::roll_back) takes, to return to this point.
    #[inline]
    pub(crate) fn savepoint(&self) -> usize {
        self.scoped.len()
    }

    /// Undoes what was done since the savepoint, and cancels the hooks added since.
    pub(crate) fn roll_back(&self, status: &Status, savepoint: usize) {
        for index in (savepoint..self.scoped.len()).rev() {
            let undoes = |when| matches!(when, When::Rollback | When::RollbackOrAbort);
            run(status, &self.scoped, index, undoes, false);
        }
        // A cancelled hook's destructor waits until it is free to start a transaction.
        let cancelled = self.scoped.iter_from(savepoint).filter(|action| action.when != When::Done);
        cancelled.for_each(|hook| self.add(When::Never, hook.closure));
        self.scoped.truncate(savepoint);
    }

    pub(crate) fn run_inverses(&self, status: &Status) {
        for index in (0..self.scoped.len()).rev() {
            run(status, &self.scoped, index, |when| when == When::RollbackOrAbort, false);
        }
    }

    #[inline]
    pub(crate) fn run_cleanups(&self, status: &Status, committed: bool) {
        for index in 0..self.lasting.len() {
            run(status, &self.lasting, index, |when| when == When::Cleanup, committed);
        }
    }

    /// Forgets the cleanups, which have run and were the only actions.
    #[inline]
    pub(crate) fn forget_cleanups(&self) {
        self.lasting.clear_and_trim();
    }

    #[inline]
    pub(crate) fn run_hooks(&self, status: &Status, committed: bool) {
        let due = if committed { |when| when == When::Commit } else { |when| when == When::Abort };
        (0..self.scoped.len()).for_each(|index| run(status, &self.scoped, index, due, committed));
    }

    /// Gives `each` the destructors that are left, so that what borrows goes before what it borrows.
    #[inline]
    pub(crate) fn take_destructors(
        &self,
        items: impl Iterator<Item = Deferred>,
        each: impl Fn(Deferred),
    ) {
        for log in [&self.scoped, &self.lasting] {
            let left = log.iter().filter(|action| action.when != When::Done);
            left.for_each(|action| each(action.closure));
            log.clear_and_trim();
        }
        items.for_each(&each);
        std::iter::from_fn(|| self.kept.pop()).for_each(each);
        self.kept.clear_and_trim();
    }

    pub(crate) fn postpone(&self, destructor: Deferred) {
        self.postponed.push(destructor);
    }

    #[inline]
    pub(crate) fn has_postponed(&self) -> bool {
        self.postponed.len() > 0
    }

    /// # Safety
    /// The arena has not been rewound since they were postponed, nor the thread unpinned.
    pub(crate) unsafe fn run_postponed(&self, status: &Status) {
        // SAFETY: by the caller's word. The log is emptied before anything else looks at it.
        self.postponed.iter().for_each(|it| status.shielded(|| unsafe { it.consume(None) }));
        self.postponed.clear_and_trim();
    }
}
