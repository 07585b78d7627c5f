//! Telling one thread or task that its wait is over.

use std::task::Waker;
use std::time::Instant;

use super::Alarm;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::sync::{Backoff, Condvar, Mutex};

#[derive(Default)]
pub(crate) struct Signal {
    raised: AtomicBool,
    waiter: Mutex<Waiter>,
    parked: Condvar,
    /// Only a task's has this list. They are cancelled with the signal, when its wait has ended.
    alarms: Option<parking_lot::Mutex<Vec<Alarm>>>,
}

#[derive(Default)]
enum Waiter {
    #[default]
    Awake,
    Thread,
    Task(Waker),
}

impl Signal {
    pub(crate) fn new(is_task: bool) -> Self {
        Self { alarms: is_task.then(Default::default), ..Self::default() }
    }

    pub(crate) fn is_for_a_task(&self) -> bool {
        self.alarms.is_some()
    }

    /// Keeps an alarm set until the task has been polled or dropped.
    pub(crate) fn attach(&self, alarm: Option<Alarm>) {
        if let Some(alarms) = &self.alarms {
            alarms.lock().extend(alarm);
        }
    }

    /// Ends the wait. It may call a waker, which is foreign code.
    pub(crate) fn raise(&self) {
        // Release: pairs with `is_raised`. The lock then orders this with a waiter's last look.
        self.raised.store(true, Release);
        self.nudge();
    }

    /// Has the waiter look at the time, without ending its wait.
    pub(crate) fn nudge(&self) {
        let waiter = std::mem::take(&mut *self.waiter.lock());
        match waiter {
            Waiter::Awake => {}
            Waiter::Thread => self.parked.notify_all(),
            Waiter::Task(waker) => waker.wake(),
        }
    }

    fn is_raised(&self) -> bool {
        // Acquire: pairs with `raise`, so the next attempt sees the commit that woke it.
        self.raised.load(Acquire)
    }

    /// Blocks the thread until the signal is raised or the time is `until`. Says whether it was raised.
    pub(crate) fn wait(&self, until: Option<Instant>) -> bool {
        // A hand-over between two running threads is over sooner than a system call.
        let mut backoff = Backoff::new();
        while !cfg!(loom) && backoff.is_spinning() && !self.is_raised() {
            backoff.snooze();
        }
        let is_over = |waiter: &mut Waiter| {
            *waiter = Waiter::Thread;
            self.is_raised()
        };
        self.parked.wait_until(self.waiter.lock(), until, is_over).1
    }

    /// Has `waker` woken when the signal is raised or nudged. Says whether it is raised already.
    pub(crate) fn poll(&self, waker: &Waker) -> bool {
        let task = Waiter::Task(waker.clone());
        let _earlier = std::mem::replace(&mut *self.waiter.lock(), task);
        self.is_raised()
    }
}
