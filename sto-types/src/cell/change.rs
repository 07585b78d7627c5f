//! A pending write: a value, or functions to apply at commit.

use std::ptr::NonNull;

use smallvec::SmallVec;
use sto_core::{Commit, Txn};

use super::Store;

pub(crate) enum Change<S: Store> {
    Set(S::Staged),
    Update(Updates<S::Value>),
}

impl<S: Store> Change<S> {
    /// A change that applies `earlier` and then `update`, which returns `None` to change nothing.
    ///
    /// It must go into an item of `tx` and nowhere else.
    pub(crate) fn update<'tx>(
        tx: &Txn<'tx>,
        earlier: Option<Updates<S::Value>>,
        update: impl Fn(Option<&S::Value>) -> Option<S::Value> + 'tx,
    ) -> Self {
        // SAFETY: a step is used by reads and by `prepare`, which come before cleanup.
        let step: &Step<S::Value, dyn Update<S::Value> + 'tx> =
            unsafe { tx.keep_borrowing(Step { earlier, update }) };
        // SAFETY: only the lifetime changes, and the item that holds the result ends within it.
        Self::Update(Updates(unsafe { std::mem::transmute::<NonNull<_>, Link<_>>(step.into()) }))
    }

    #[inline(always)]
    pub(crate) fn view(&self) -> Result<S::Raw, Updates<S::Value>> {
        match self {
            Self::Set(staged) => Ok(S::raw(staged)),
            Self::Update(updates) => Err(*updates),
        }
    }

    /// Under the lock, turns updates into a value, unless they change nothing.
    pub(crate) fn prepare(&mut self, commit: &Commit<'_>, current: Option<&S::Value>) {
        if let Self::Update(updates) = *self
            && let Some(updated) = updates.apply(current, |stale| commit.drop_later(stale))
        {
            *self = Self::Set(S::stage(updated));
        }
    }
}

trait Update<T>: Fn(Option<&T>) -> Option<T> {}
impl<T, F: Fn(Option<&T>) -> Option<T>> Update<T> for F {}

struct Step<T, F: ?Sized> {
    earlier: Option<Updates<T>>,
    update: F,
}

type Link<T> = NonNull<Step<T, dyn Update<T>>>;

/// The last of a list of functions that the attempt keeps. Lists share their tails, so a savepoint
/// copies nothing.
pub(crate) struct Updates<T>(Link<T>);

impl<T> Clone for Updates<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Updates<T> {}

impl<T: 'static> Updates<T> {
    /// What the functions make of `current`, for a transaction that reads its own updates.
    pub(crate) fn apply_now(self, tx: &Txn<'_>, current: Option<&T>) -> Option<T> {
        self.apply(current, |stale| {
            tx.keep(stale);
        })
    }

    /// Values in between go to `discard`, even on a panic, so that none is dropped under a lock.
    fn apply(self, current: Option<&T>, discard: impl Fn(T)) -> Option<T> {
        struct Latest<T, D: Fn(T)>(Option<T>, D);
        impl<T, D: Fn(T)> Drop for Latest<T, D> {
            fn drop(&mut self) {
                self.0.take().map(&self.1);
            }
        }

        // SAFETY: the steps were kept by the attempt that is using them.
        let step = |updates: Self| unsafe { updates.0.as_ref() };
        let steps: SmallVec<[_; 4]> =
            std::iter::successors(Some(step(self)), |later| later.earlier.map(step)).collect();
        let mut latest = Latest(None, discard);
        for step in steps.iter().rev() {
            if let Some(updated) = (step.update)(latest.0.as_ref().or(current)) {
                latest.0.replace(updated).map(&latest.1);
            }
        }
        latest.0.take()
    }
}
