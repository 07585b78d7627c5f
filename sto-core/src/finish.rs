//! The end of an attempt: deciding what it came to, and releasing all that it has.

use std::panic::resume_unwind;

use crate::context::{Context, Fate, Panic, Phase, work};
use crate::stats::{Cause, Ending};
use crate::wait::{self, Sleeper};

/// What to do after an attempt that gave no result.
pub(crate) enum Setback {
    Lost(Cause),
    /// It retried. Without a sleeper, what it observed has changed already.
    Retry(Option<Sleeper>),
}

impl Context {
    /// Ends an attempt whose closure returned a value. If it could not commit, `abandon` is next.
    #[inline(always)]
    pub(crate) fn commit(&self) -> bool {
        self.commit_light() || self.commit_in_full()
    }

    #[inline(always)]
    pub(crate) fn may_commit(&self) -> bool {
        // An inverse that panicked has left its scope half undone.
        self.fate.get() == Fate::Open && !(self.has_work(work::EXTRAS) && self.has_panic())
    }

    #[inline(never)]
    fn commit_in_full(&self) -> bool {
        if !self.may_commit() {
            return false;
        }
        let committed = if self.has_work(work::WRITES) {
            self.phase.set(Phase::Committing);
            self.commit_writes()
        } else {
            self.is_consistent()
        };
        if committed {
            self.finish_committed();
        }
        committed
    }

    /// Ends an attempt whose closure returned an error, unless an inconsistent view caused it.
    #[cold]
    pub(crate) fn fail(&self) -> bool {
        let stands = self.fate.get() == Fate::Open && self.is_consistent();
        if stands {
            self.finish_slowly(Ending::Failed);
        }
        stands
    }

    /// Ends an attempt that has no result. Resumes its panic, unless a conflict could be the cause.
    #[cold]
    pub(crate) fn abandon(&self, panic: Option<Panic>) -> Setback {
        self.phase.set(Phase::Running);
        // With the attempt still open, a saved panic is one from the commit's callbacks.
        let open = self.fate.get() == Fate::Open;
        let mut panic = panic.or_else(|| if open { self.panic.take() } else { None });
        if open {
            self.is_consistent();
        }
        let setback = match self.fate.get() {
            Fate::Lost(cause) => Setback::Lost(cause),
            Fate::Retry => Setback::Retry(self.enlist_sleeper()),
            Fate::Open => {
                match panic.take() {
                    Some(panic) => self.save_panic(panic),
                    None => self.shielded(|| {
                        panic!("the closure returned an `Abort` that came from another attempt")
                    }),
                }
                Setback::Lost(Cause::Restart)
            }
        };
        let ending = match setback {
            _ if self.has_panic() => Ending::Panicked,
            Setback::Lost(cause) => Ending::Lost(cause),
            Setback::Retry(_) => Ending::Retried,
        };
        if let Some(panic) = panic {
            self.keep(panic);
        }
        self.finish_slowly(ending);
        setback
    }

    fn has_panic(&self) -> bool {
        let panic = self.panic.take();
        let has = panic.is_some();
        self.panic.set(panic);
        has
    }

    /// Whether all that the attempt observed held at one moment, as it always does with opacity.
    #[inline(always)]
    fn is_consistent(&self) -> bool {
        let mut consistent = self.opaque.get();
        if !consistent {
            self.shielded(|| consistent = self.is_current());
        }
        consistent
    }

    #[inline(always)]
    pub(crate) fn finish_committed(&self) {
        if self.has_work(work::CLEANUP | work::DROPS | work::EXTRAS) {
            self.finish_slowly(Ending::Committed);
        } else {
            self.reset();
        }
    }

    /// The order matters: each step may use what the later ones free.
    #[inline(never)]
    fn finish_slowly(&self, ending: Ending) {
        let committed = ending == Ending::Committed;
        self.phase.set(Phase::Committing);
        if !committed {
            self.run_inverses();
        }
        if self.has_work(work::CLEANUP) {
            self.items.iter().for_each(|item| self.shielded(|| item.cleanup(committed)));
        }
        self.run_cleanups(committed);
        if !matches!(ending, Ending::Lost(_)) {
            self.step_down();
        }
        self.phase.set(Phase::Between);
        self.report(ending);

        self.changed.iter().for_each(|channel| self.shielded(|| wait::wake(channel)));
        self.run_hooks(committed);
        if self.has_work(work::DROPS) {
            // SAFETY: the callbacks and the actions, which alone use items, are done.
            self.items.iter().for_each(|item| self.shielded(|| unsafe { item.drop_item() }));
        }
        while let Some(destructor) = self.kept.pop() {
            // SAFETY: it has left the log, and all that could borrow the value is gone.
            self.shielded(|| unsafe { destructor.consume(None) });
        }

        self.fate.set(Fate::Open);
        self.decision.take();
        self.kept.clear_and_trim();
        self.reads.clear_and_trim();
        self.checked.clear_and_trim();
        self.held.clear_and_trim();
        self.watched.clear_and_trim();
        self.changed.clear_and_trim();
        self.reset();
        if let Some(panic) = self.panic.take() {
            resume_unwind(panic);
        }
    }

    #[inline(always)]
    fn reset(&self) {
        self.phase.set(Phase::Between);
        self.reads.clear();
        self.checked.clear();
        self.items.clear();
        self.light.clear();
        // SAFETY: the items are forgotten, the actions consumed, and `'tx` is over.
        unsafe { self.arena.rewind() };
        if self.work.replace(0) & work::PINNED != 0 {
            self.guard.unpin();
        }
    }
}
