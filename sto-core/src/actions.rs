//! Closures that run later: hooks, inverses and cleanups.

use crate::Txn;
use crate::context::{Context, work};
use crate::tracking::{Deferred, Log};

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

#[derive(Clone, Copy)]
pub(crate) struct Action {
    when: When,
    closure: Deferred,
}

impl<'tx> Txn<'tx> {
    #[inline]
    pub(crate) fn defer(&self, when: When, closure: impl FnOnce(bool) + 'tx) {
        self.cx.add_action(when, Deferred::new(&self.cx.arena, closure));
    }
}

impl Context {
    /// Takes over a closure that borrows for no longer than the attempt.
    #[inline]
    pub(crate) fn add_action(&self, when: When, closure: Deferred) {
        self.add_work(work::EXTRAS);
        let lasting = matches!(when, When::Cleanup | When::Never);
        if lasting { &self.lasting } else { &self.actions }.push(Action { when, closure });
    }

    /// Consumes the action at `index`, if it is one that is `due`.
    #[inline]
    fn consume(&self, log: &Log<Action>, index: usize, due: fn(When) -> bool, call: Option<bool>) {
        if let Some(action) = log.get(index).filter(|action| due(action.when)) {
            log.set(index, Action { when: When::Done, ..action });
            // SAFETY: it is now marked as consumed, and the attempt has not ended.
            self.shielded(|| unsafe { action.closure.consume(call) });
        }
    }

    /// Undoes what was done since there were `start` actions, and cancels the hooks added since.
    pub(crate) fn roll_back_actions(&self, start: usize) {
        for index in (start..self.actions.len()).rev() {
            let undoes = |when| matches!(when, When::Rollback | When::RollbackOrAbort);
            self.consume(&self.actions, index, undoes, Some(false));
        }
        // A cancelled hook's destructor waits until it is free to start a transaction.
        for hook in self.actions.iter_from(start).filter(|action| action.when != When::Done) {
            self.add_action(When::Never, hook.closure);
        }
        self.actions.truncate(start);
    }

    pub(crate) fn run_inverses(&self) {
        for index in (0..self.actions.len()).rev() {
            self.consume(&self.actions, index, |when| when == When::RollbackOrAbort, Some(false));
        }
    }

    pub(crate) fn run_cleanups(&self, committed: bool) {
        for index in 0..self.lasting.len() {
            self.consume(&self.lasting, index, |when| when == When::Cleanup, Some(committed));
        }
    }

    /// Runs the hooks that apply, and drops every other action.
    pub(crate) fn run_hooks(&self, committed: bool) {
        let due = if committed { |when| when == When::Commit } else { |when| when == When::Abort };
        for index in 0..self.actions.len() {
            self.consume(&self.actions, index, due, Some(committed));
        }
        for log in [&self.actions, &self.lasting] {
            (0..log.len())
                .for_each(|index| self.consume(log, index, |when| when != When::Done, None));
            log.clear_and_trim();
        }
    }
}
