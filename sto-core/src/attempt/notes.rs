//! What one attempt notes for the statistics and for `tracing`.

use std::cell::{Cell, RefCell};

use hashbrown::HashMap;

use super::Status;
use crate::stats::{self, Ending, Sample, Subject};

#[derive(Default)]
pub(crate) struct Notes {
    is_recording: Cell<bool>,
    name: Cell<Option<&'static str>>,
    culprit: Cell<Option<Subject>>,
    revalidations: Cell<u64>,
    clock_writes: Cell<u64>,
    just_escalated: Cell<bool>,
    /// What the versions and items at these addresses belong to.
    subjects: RefCell<HashMap<usize, Subject>>,
}

impl Notes {
    #[inline(always)]
    pub(crate) fn is_recording(&self) -> bool {
        self.is_recording.get()
    }

    #[inline(always)]
    pub(super) fn set_name(&self, name: Option<&'static str>) {
        self.name.set(name);
    }

    pub(super) fn begin_recording(&self) {
        self.is_recording.set(true);
        self.revalidations.set(0);
        self.clock_writes.set(0);
    }

    pub(super) fn blame(&self, culprit: Option<Subject>) {
        self.culprit.set(culprit);
    }

    #[cold]
    pub(crate) fn attribute(&self, address: usize, subject: Subject) {
        self.subjects.borrow_mut().insert(address, subject);
    }

    pub(crate) fn subject_at(&self, address: usize) -> Option<Subject> {
        self.subjects.borrow().get(&address).copied()
    }

    #[inline]
    pub(crate) fn count_revalidation(&self) {
        self.revalidations.set(self.revalidations.get() + 1);
    }

    #[inline]
    pub(crate) fn count_clock_write(&self, wrote: bool) {
        self.clock_writes.set(self.clock_writes.get() + u64::from(wrote));
    }

    pub(crate) fn count_escalation(&self) {
        self.just_escalated.set(true);
    }

    /// Reports the end of an attempt, with so many reads and items, on the thread with this number.
    #[inline]
    pub(crate) fn report(
        &self,
        status: &Status,
        ending: Ending,
        sizes: (usize, usize),
        thread: usize,
    ) {
        let escalated = self.just_escalated.take();
        if cfg!(feature = "tracing") && (escalated || ending != Ending::Committed) {
            #[cfg(feature = "tracing")]
            status.shielded(|| self.trace(ending, escalated));
            let _ = status;
        }
        if self.is_recording.take() {
            self.record(ending, escalated, sizes, thread);
        }
    }

    #[cfg(feature = "tracing")]
    #[cold]
    fn trace(&self, ending: Ending, escalated: bool) {
        let name = self.name.get();
        if escalated {
            tracing::info!(target: "sto", name, "transaction escalated");
        }
        match ending {
            Ending::Lost(cause) => {
                let object = || self.culprit.get().map(Subject::name);
                tracing::debug!(target: "sto", name, %cause, object = object(), "attempt aborted");
            }
            Ending::Retried => tracing::debug!(target: "sto", name, "transaction waits"),
            _ => {}
        }
    }

    #[cold]
    fn record(
        &self,
        ending: Ending,
        escalated: bool,
        (reads, items): (usize, usize),
        thread: usize,
    ) {
        self.subjects.take();
        let (name, culprit) = (self.name.get(), self.culprit.get());
        let (revalidations, clock_writes) = (self.revalidations.get(), self.clock_writes.get());
        let sample =
            Sample { ending, name, culprit, escalated, revalidations, clock_writes, reads, items };
        stats::record(thread, &sample);
    }
}
