//! Counting an attempt's operations, so that one which never loses still looks up now and then.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::sync::SHRUNK;

/// The operations between two looks at a deadline.
const PERIOD: usize = 32;
/// How long an attempt may go on past its first look. So a short one commits, however late it began.
const GRACE: Duration = Duration::from_millis(10);
/// The least number of operations between two validations of an attempt that is not opaque.
const UNCHECKED_PERIOD: usize = if SHRUNK { 64 } else { 4096 };
/// The most that a revalidation may cost, and the most of them in an attempt, without a clock write.
const CHEAP: usize = if SHRUNK { 1 } else { 32 };
const FEW: usize = 64;
/// A thread that makes only cheap revalidations moves the clock once in this many attempts.
const CLOCK_PERIOD: u8 = 64;

#[repr(C)]
pub(crate) struct Pace {
    /// The operations that are left until the next look.
    ticks: Cell<usize>,
    deadline: Cell<Option<Instant>>,
    first_look: Cell<Option<Instant>>,
    /// The looks since an attempt that is not opaque was last validated.
    looks: Cell<usize>,
    /// The attempt in which this thread last moved the clock, and the one that last revalidated.
    moved_clock_in: Cell<u8>,
    revalidated_in: Cell<u8>,
    revalidations: Cell<usize>,
}

impl Pace {
    pub(super) fn new() -> Self {
        Self {
            ticks: Cell::new(1),
            deadline: Cell::new(None),
            first_look: Cell::new(None),
            looks: Cell::new(0),
            moved_clock_in: Cell::new(0),
            revalidated_in: Cell::new(0),
            revalidations: Cell::new(0),
        }
    }

    /// Counts an operation, and says whether it is time to look up.
    #[inline(always)]
    pub(crate) fn tick(&self) -> bool {
        self.ticks.set(self.ticks.get().wrapping_sub(1));
        self.ticks.get() == 0
    }

    /// Has the next operation look up.
    pub(crate) fn look_next(&self) {
        self.ticks.set(1);
    }

    /// Starts counting towards the next look, and returns how many operations away that is.
    pub(crate) fn rearm(&self, is_opaque: bool) -> usize {
        let period = if is_opaque && self.deadline.get().is_none() { usize::MAX } else { PERIOD };
        self.ticks.set(period);
        period
    }

    /// Starts an attempt that has a deadline or is not opaque.
    pub(crate) fn begin(&self) {
        self.first_look.set(None);
        self.looks.set(0);
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.deadline.get()
    }

    pub(crate) fn set_deadline(&self, deadline: Option<Instant>) {
        self.deadline.set(deadline);
    }

    pub(crate) fn is_overdue(&self) -> bool {
        self.deadline.get().is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Whether an attempt that meets no obstacle must end all the same.
    pub(crate) fn has_overrun(&self) -> bool {
        self.deadline.get().is_some_and(|deadline| {
            let now = Instant::now();
            let first = self.first_look.get().unwrap_or(now);
            self.first_look.set(Some(first));
            now >= deadline.max(first + GRACE)
        })
    }

    fn has_paid_for(&self, cost: usize) -> bool {
        self.looks.get().saturating_mul(PERIOD) >= UNCHECKED_PERIOD.max(4 * cost)
    }

    /// Counts a look. Once a validation is due, every operation looks until one of them can make it.
    pub(crate) fn count_look(&self, cost: usize) {
        self.looks.set(self.looks.get().saturating_add(1));
        if self.has_paid_for(cost) {
            self.look_next();
        }
    }

    /// Whether a validation has been due for long, and no operation has made it. The caller does its best.
    pub(crate) fn is_validation_overdue(&self, cost: usize) -> bool {
        self.can_afford_validation(2 * cost.max(UNCHECKED_PERIOD / 4))
    }

    /// Whether enough has been done since the last validation to pay for one, which the caller then makes.
    pub(crate) fn can_afford_validation(&self, cost: usize) -> bool {
        self.has_paid_for(cost) && self.looks.replace(0) > 0
    }

    /// Counts a revalidation of this cost, and says whether it should also move the clock to spare others.
    ///
    /// All threads read the clock, so a thread that works on its own data must hardly ever write it.
    #[inline(always)]
    pub(crate) fn should_move_clock(&self, attempt: u8, cost: usize) -> bool {
        let is_same = self.revalidated_in.replace(attempt) == attempt;
        let earlier = if is_same { self.revalidations.get() } else { 0 };
        self.revalidations.set(earlier.wrapping_add(1));
        let is_due = attempt.wrapping_sub(self.moved_clock_in.get()) >= CLOCK_PERIOD;
        cost > CHEAP || earlier >= FEW || is_due
    }

    pub(crate) fn note_clock_move(&self, attempt: u8) {
        self.moved_clock_in.set(attempt);
        self.revalidations.set(0);
    }
}
