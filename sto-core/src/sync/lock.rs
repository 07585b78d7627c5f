//! A mutex and a condition variable without poisoning, over parking_lot's or loom's.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Instant;

#[cfg(loom)]
use loom::sync as base;
#[cfg(not(loom))]
use parking_lot as base;

pub use base::MutexGuard;

/// Takes the value out of what loom, like `std`, wraps in a result for poisoning.
macro_rules! unpoisoned {
    ($call:expr) => {{
        let result = $call;
        #[cfg(loom)]
        let result = result.unwrap_or_else(std::sync::PoisonError::into_inner);
        result
    }};
}

/// A mutex whose holders leave its contents whole even if they panic.
#[derive(Debug, Default)]
pub struct Mutex<T>(base::Mutex<T>);

impl<T> UnwindSafe for Mutex<T> {}
impl<T> RefUnwindSafe for Mutex<T> {}

impl<T> Mutex<T> {
    crate::const_unless_loom! {
        /// An unlocked mutex.
        pub fn new(value: T) -> Self {
            Self(base::Mutex::new(value))
        }
    }

    /// Waits for the lock.
    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        unpoisoned!(self.0.lock())
    }

    /// Takes the lock if it is free.
    #[inline]
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        #[cfg(not(loom))]
        return self.0.try_lock();
        #[cfg(loom)]
        self.0.try_lock().ok()
    }

    /// The contents, which nobody else can have.
    pub fn get_mut(&mut self) -> &mut T {
        unpoisoned!(self.0.get_mut())
    }

    /// The contents.
    pub fn into_inner(self) -> T {
        unpoisoned!(self.0.into_inner())
    }
}

/// A condition variable for one [`Mutex`].
#[derive(Debug, Default)]
pub struct Condvar(base::Condvar);

impl Condvar {
    crate::const_unless_loom! {
        /// One that nobody waits on.
        pub fn new() -> Self {
            Self(base::Condvar::new())
        }
    }

    /// Sleeps until `ready` or the deadline, and says whether it was `ready`.
    pub fn wait_until<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        deadline: Option<Instant>,
        mut ready: impl FnMut(&mut T) -> bool,
    ) -> (MutexGuard<'a, T>, bool) {
        while !ready(&mut guard) {
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return (guard, false);
            }
            #[cfg(not(loom))]
            match deadline {
                None => self.0.wait(&mut guard),
                Some(deadline) => _ = self.0.wait_until(&mut guard, deadline),
            }
            // Loom has no notion of time.
            #[cfg(loom)]
            (guard = unpoisoned!(self.0.wait(guard)));
        }
        (guard, true)
    }

    /// Wakes every waiter.
    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}
