//! What one attempt notes for the statistics and for `tracing`.

use std::cell::{Cell, RefCell};

use hashbrown::HashMap;

use super::{Cause, Subject, shard};
use crate::context::{Context, work};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Committed,
    /// With the user's error.
    Failed,
    Panicked,
    Retried,
    Lost(Cause),
}

#[derive(Default)]
pub(crate) struct Notes {
    pub(crate) name: Cell<Option<&'static str>>,
    culprit: Cell<Option<Subject>>,
    revalidations: Cell<u64>,
    clock_writes: Cell<u64>,
    /// Whether this is the transaction's first attempt since it escalated.
    just_escalated: Cell<bool>,
    /// By the address of a version or an item.
    subjects: RefCell<HashMap<usize, Subject>>,
}

impl Notes {
    pub(crate) fn blame(&self, culprit: Option<Subject>) {
        self.culprit.set(culprit);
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
}

impl Context {
    pub(crate) fn note_escalation(&self) {
        self.notes.just_escalated.set(true);
        // This sends even a plain commit through `report`, which clears the note.
        self.add_work(work::EXTRAS);
    }

    #[cold]
    pub(crate) fn begin_recording(&self, name: Option<&'static str>) {
        self.recording.set(true);
        // Only the slow path of a read knows its subject.
        self.fast_bound.set(0);
        self.add_work(work::EXTRAS);
        self.notes.name.set(name);
        self.notes.revalidations.set(0);
        self.notes.clock_writes.set(0);
    }

    #[cold]
    pub(crate) fn attribute(&self, address: usize, subject: Subject) {
        self.notes.subjects.borrow_mut().insert(address, subject);
    }

    /// Accounts for an attempt that has released all it held.
    #[inline]
    pub(crate) fn report(&self, ending: Ending) {
        let escalated = self.notes.just_escalated.take();
        #[cfg(feature = "tracing")]
        if escalated || ending != Ending::Committed {
            self.shielded(|| self.trace(ending, escalated));
        }
        if self.recording.take() {
            self.record(ending, escalated);
        }
    }

    #[cfg(feature = "tracing")]
    #[cold]
    fn trace(&self, ending: Ending, escalated: bool) {
        let name = self.notes.name.get();
        if escalated {
            tracing::info!(target: "sto", name, "transaction escalated");
        }
        match ending {
            Ending::Lost(cause) => {
                let object = || self.notes.culprit.get().map(Subject::name);
                tracing::debug!(target: "sto", name, %cause, object = object(), "attempt aborted");
            }
            Ending::Retried => tracing::debug!(target: "sto", name, "transaction waits"),
            _ => {}
        }
    }

    #[cold]
    fn record(&self, ending: Ending, escalated: bool) {
        let notes = &self.notes;
        let culprit = notes.culprit.get().filter(|_| matches!(ending, Ending::Lost(_)));
        let culprit = culprit.map(Subject::name);
        notes.subjects.take();

        let mut report = shard(self.number);
        report.revalidations += notes.revalidations.get();
        report.clock_writes += notes.clock_writes.get();
        report.escalations += u64::from(escalated);
        match ending {
            Ending::Committed => report.add_commit(self.reads.len(), self.items.len()),
            Ending::Failed | Ending::Panicked => report.failures += 1,
            Ending::Retried => report.retries += 1,
            Ending::Lost(cause) => *report.aborts.entry(cause).or_default() += 1,
        }
        if let Some(culprit) = culprit {
            *report.conflicts.entry(culprit).or_default() += 1;
        }
        if let Some(name) = notes.name.get() {
            let (commits, aborts) = report.named.entry(name).or_default();
            *commits += u64::from(ending == Ending::Committed);
            *aborts += u64::from(matches!(ending, Ending::Lost(_)));
        }
    }
}
