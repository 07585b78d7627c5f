//! How a transaction that keeps losing comes to win.
//!
//! It queues for the one escalation, and then raises a flag in the clock word. A commit that sees
//! the flag aborts, which releases all it holds, and waits here. Commits that missed the flag hold
//! their locks already, so the escalated transaction waits for those and then reads state that no
//! other transaction can change.

use std::collections::VecDeque;
use std::time::Instant;

use crate::context::Context;
use crate::sync::{Condvar, Mutex, global};
use crate::{GaveUp, clock};

struct Queue {
    /// In order of arrival. The first has the turn.
    tickets: VecDeque<u64>,
    issued: u64,
}

global! {
    static QUEUE: Mutex<Queue> = Mutex::new(Queue { tickets: VecDeque::new(), issued: 0 });
}
global! {
    static MOVED: Condvar = Condvar::new();
}

/// Waits until those who are in the queue now have had their turns.
///
/// Waiting for all of them costs one lost attempt and not one each. Otherwise a long queue would
/// make those it holds back escalate too, and never empty.
pub(crate) fn await_release(deadline: Option<Instant>) -> Result<(), GaveUp> {
    let queue = QUEUE.lock();
    let last = queue.issued;
    let served = |queue: &mut Queue| queue.tickets.front().is_none_or(|&first| first > last);
    if MOVED.wait_until(queue, deadline, served).1 { Ok(()) } else { Err(GaveUp::Deadline) }
}

impl Context {
    /// Waits for the escalation, unless the transaction has it.
    #[cold]
    pub(crate) fn escalate(&self) -> Result<(), GaveUp> {
        if self.escalated.get() {
            return Ok(());
        }
        let mut queue = QUEUE.lock();
        queue.issued += 1;
        let ticket = queue.issued;
        queue.tickets.push_back(ticket);
        let is_first = |queue: &mut Queue| queue.tickets.front() == Some(&ticket);
        let (mut queue, first) = MOVED.wait_until(queue, self.deadline.get(), is_first);
        if !first {
            queue.tickets.retain(|&other| other != ticket);
            return Err(GaveUp::Deadline);
        }
        clock::set_flag(clock::ESCALATED, true);
        self.escalated.set(true);
        self.note_escalation();
        Ok(())
    }

    /// Gives the escalation up, if the transaction has it.
    #[inline(always)]
    pub(crate) fn step_down(&self) {
        if self.escalated.get() {
            self.pass_turn();
        }
    }

    #[cold]
    fn pass_turn(&self) {
        self.escalated.set(false);
        let mut queue = QUEUE.lock();
        clock::set_flag(clock::ESCALATED, false);
        queue.tickets.pop_front();
        drop(queue);
        MOVED.notify_all();
    }
}
