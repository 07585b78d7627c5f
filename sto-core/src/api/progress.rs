//! What a transaction does between its attempts.
//!
//! Every wait is for a [`Signal`], on which a thread blocks and a task is suspended.

use std::mem::ManuallyDrop;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use super::Options;
use crate::attempt::{Context, Kind, work};
use crate::contention::escalation::Candidate;
use crate::contention::sleepers::Sleeper;
use crate::contention::{Alarm, Signal, claims};
use crate::error::GaveUp;
use crate::protocol::finish::{self, Setback};
use crate::stats::Cause;
use crate::sync::yield_now;

/// The most attempts that an escalated transaction loses before it lets others commit.
const LOSSES_IN_A_TURN: u32 = 8;
/// After so many conflicts while escalated, naming what it depends on has not been enough.
const SELECTIVE_LOSSES: u8 = 4;
/// A transaction that loses so often without writing goes on as a snapshot.
const LOSSES_BEFORE_A_SNAPSHOT: u32 = 2;

/// Why a transaction has no outcome.
#[derive(Clone, Copy)]
pub(super) enum Stop {
    GaveUp(GaveUp),
    /// It has to wait, and has arranged for its task to be woken.
    Suspended,
}

/// Whether attempts read a snapshot.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
enum Lookback {
    /// They may come to, since none has written.
    Possible,
    Next,
    Never,
}

/// What a transaction carries from one attempt to the next.
pub(super) struct Progress {
    deadline: Option<Instant>,
    attempts: u32,
    /// Attempts lost since the start or the last sleep.
    losses: u32,
    escalated_losses: u8,
    lookback: Lookback,
    is_read_only: bool,
    waits: Option<Box<Waits>>,
}

#[derive(Default)]
struct Waits {
    current: Option<Wait>,
    candidate: Option<Candidate>,
}

struct Wait {
    signal: Arc<Signal>,
    /// When the wait is over in any case.
    until: Option<Instant>,
    sleeper: Option<Sleeper>,
    alarm: Option<Alarm>,
    is_new: bool,
}

impl Wait {
    fn new(signal: Arc<Signal>, until: Option<Instant>, sleeper: Option<Sleeper>) -> Self {
        Self { signal, until, sleeper, alarm: None, is_new: true }
    }

    /// Returns when the transaction is to go on, which it does even late if it has been woken.
    fn finish(&mut self, deadline: Option<Instant>, task: Option<&Waker>) -> Result<(), Stop> {
        let end = deadline.into_iter().chain(self.until).min();
        let Some(task) = task else {
            return if self.signal.wait(end) { Ok(()) } else { self.time_out(deadline) };
        };
        let is_raised = self.signal.poll(task);
        if std::mem::take(&mut self.is_new) {
            // Going back to the executor keeps a busy object from starving other tasks.
            if is_raised {
                task.wake_by_ref();
            }
            let signal = self.signal.clone();
            let set = |at| Alarm::set(at, move || signal.nudge());
            self.alarm =
                end.map(|at| set(at).expect("could not start the thread that keeps deadlines"));
        } else if is_raised {
            return Ok(());
        } else if end.is_some_and(|end| Instant::now() >= end) {
            return self.time_out(deadline);
        }
        Err(Stop::Suspended)
    }

    fn time_out(&self, deadline: Option<Instant>) -> Result<(), Stop> {
        let is_deadline = deadline.is_some_and(|at| self.until.is_none_or(|until| at < until));
        if is_deadline { Err(Stop::GaveUp(GaveUp::Deadline)) } else { Ok(()) }
    }
}

/// A transaction's [`Progress`], which one that commits at its first attempt never makes or drops.
pub(super) struct Lazy(ManuallyDrop<Option<Progress>>);

impl Lazy {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self(ManuallyDrop::new(None))
    }

    /// For a future, whose timeout starts now.
    pub(super) fn started(options: &Options) -> Self {
        Self(ManuallyDrop::new((!options.is_plain()).then(|| Progress::new(options))))
    }

    /// For [`snapshot`](crate::snapshot).
    pub(super) fn read_only() -> Self {
        let progress = Progress::new(&Options::DEFAULT);
        Self(ManuallyDrop::new(Some(Progress {
            lookback: Lookback::Next,
            is_read_only: true,
            ..progress
        })))
    }

    #[inline(always)]
    pub(super) fn is_unused(&self) -> bool {
        self.0.is_none()
    }

    #[inline(never)]
    pub(super) fn get(&mut self, options: &Options) -> &mut Progress {
        self.0.get_or_insert_with(|| Progress::new(options))
    }

    #[inline(never)]
    fn clear(&mut self) {
        *self.0 = None;
    }
}

impl Drop for Lazy {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.is_unused() {
            self.clear();
        }
    }
}

impl Progress {
    fn new(options: &Options) -> Self {
        Self {
            deadline: options.deadline_from_now(),
            attempts: 0,
            losses: 0,
            escalated_losses: 0,
            lookback: Lookback::Possible,
            is_read_only: false,
            waits: None,
        }
    }

    /// Learns from a lost attempt, and then begins the next.
    #[cold]
    pub(super) fn recover(
        &mut self,
        cx: &Context,
        options: &Options,
        task: Option<&Waker>,
        setback: Setback,
    ) -> Result<(), Stop> {
        self.attempts = self.attempts.saturating_add(1);
        if cx.pace.is_overdue() {
            return Err(Stop::GaveUp(GaveUp::Deadline));
        } else if options.max_attempts.is_some_and(|most| self.attempts >= most) {
            return Err(Stop::GaveUp(GaveUp::AttemptLimit));
        }
        self.losses = self.losses.saturating_add(1);
        let was_snapshot = self.lookback == Lookback::Next;
        let conflicted = matches!(setback, Setback::Lost(cause) if cause != Cause::Restart);
        if was_snapshot || !conflicted || cx.standing.wrote() {
            self.lookback = Lookback::Never;
        }
        match (setback, cx.standing.take_held_back_by()) {
            (Setback::Asleep(sleeper, until), _) => self.fall_asleep(sleeper, until),
            (Setback::Lost(Cause::HeldBack), Some(turn)) => {
                self.lookback = Lookback::Never;
                if let Some(end) = turn.end().filter(|_| self.losses < options.escalate_after) {
                    self.waits.get_or_insert_default().current = Some(Wait::new(end, None, None));
                }
            }
            _ if cx.standing.is_escalated() => {
                self.escalated_losses = self.escalated_losses.saturating_add(conflicted.into());
                // Operations outside transactions are not held back, and can beat it for ever. It
                // then queues again, so that those it holds back get their turns.
                if self.losses.is_multiple_of(LOSSES_IN_A_TURN) {
                    end_turn(cx);
                }
                yield_now();
            }
            _ if self.should_look_back(options) => self.lookback = Lookback::Next,
            _ if was_snapshot => {}
            _ => cx.contender().pause(self.losses),
        }
        if !cx.standing.is_escalated() {
            // A hook may have ended the turn. And a wait can be long, so garbage goes before it.
            end_turn(cx);
            if cx.guard().is_due() {
                cx.guard().collect().into_iter().for_each(crate::sync::discard);
            }
        }
        self.begin(cx, options, task)
    }

    fn fall_asleep(&mut self, sleeper: Sleeper, until: Option<Instant>) {
        (self.losses, self.escalated_losses) = (0, 0);
        let waits = self.waits.get_or_insert_default();
        waits.current = Some(Wait::new(sleeper.signal().clone(), until, Some(sleeper)));
    }

    fn should_look_back(&self, options: &Options) -> bool {
        // A snapshot wastes an attempt if the closure goes on to write.
        let has_spare_attempts = options.max_attempts.is_none_or(|most| most > self.attempts + 1);
        self.lookback == Lookback::Possible
            && (LOSSES_BEFORE_A_SNAPSHOT..options.escalate_after).contains(&self.losses)
            && has_spare_attempts
    }

    /// Waits until it is time for the next attempt, and begins it.
    #[inline(never)]
    pub(super) fn begin(
        &mut self,
        cx: &Context,
        options: &Options,
        task: Option<&Waker>,
    ) -> Result<(), Stop> {
        let wants_turn = self.losses >= options.escalate_after || cx.standing.wants_stillness();
        let mut batons = Vec::new();
        loop {
            if let Some(waits) = &mut self.waits
                && let Some(wait) = &mut waits.current
            {
                wait.finish(self.deadline, task)?;
                wait.sleeper.iter_mut().for_each(|sleeper| sleeper.leave(&mut batons));
                waits.current = None;
            }
            if !wants_turn || cx.standing.is_escalated() {
                break;
            }
            // Those behind it in line need not wait for its turn.
            batons.clear();
            let waits = self.waits.get_or_insert_default();
            match waits.candidate.get_or_insert_with(|| Candidate::new(task.is_some())).try_take() {
                Ok(()) => {
                    cx.standing.escalate();
                    cx.notes.count_escalation();
                    waits.candidate = None;
                }
                Err((signal, until)) => waits.current = Some(Wait::new(signal, until, None)),
            }
        }
        let is_stubborn =
            self.escalated_losses >= SELECTIVE_LOSSES || cx.standing.wants_stillness();
        if cx.standing.is_escalated() && is_stubborn {
            claims::add_everything();
        }
        cx.pace.set_deadline(self.deadline);
        cx.standing.set_kind(match self.lookback {
            _ if self.is_read_only => Kind::ReadOnly,
            Lookback::Next => Kind::Reading,
            _ => Kind::Ordinary,
        });
        if self.lookback == Lookback::Next {
            cx.standing.look_back(None, cx.guard());
        }
        cx.begin(options.opaque, options.name);
        if !batons.is_empty() {
            cx.status.add(work::EXTRAS);
            cx.wakeups.hold(batons);
        }
        Ok(())
    }
}

fn end_turn(cx: &Context) {
    if let Some(panic) = finish::end_turn(cx) {
        resume_unwind(panic);
    }
}
