//! The record of what attempts saw, and when.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::erased::{Model, Op, Output};

/// The kit's own measure of real time, which owes nothing to the runtime's clock.
pub(super) fn tick() -> u64 {
    static TICKS: AtomicU64 = AtomicU64::new(0);
    // SeqCst: pairs with every other tick, so what came before a tick happens before a later one.
    TICKS.fetch_add(1, SeqCst)
}

pub(super) enum Entry {
    Did(Op, Output),
    /// A scope begins, which one of the next two ends unless the attempt does.
    Open,
    Keep,
    Undo,
}

/// What came of an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Committed,
    /// It was one operation outside any transaction.
    Outside,
    /// Its error or panic reached the caller.
    Failed,
    Aborted,
    /// It aborted, and was allowed an inconsistent view.
    AbortedWithoutOpacity,
}

/// One attempt, which must appear to happen at one moment between `start` and `end`.
pub(super) struct Event {
    pub(super) start: u64,
    pub(super) end: u64,
    /// When it probably took effect, if it wrote. It only tells the search where to look first.
    pub(super) hint: Option<u64>,
    pub(super) fate: Fate,
    pub(super) entries: Vec<Entry>,
}

impl Event {
    pub(super) fn takes_effect(&self) -> bool {
        matches!(self.fate, Fate::Committed | Fate::Outside)
    }

    /// The state that the attempt's operations make of `model`, or the first whose output is wrong.
    pub(super) fn replay(&self, model: &Model) -> Result<Model, &Entry> {
        replay(&self.entries, model)
    }
}

/// The model after `entries`, or the first of them that it refuses.
pub(super) fn replay<'a>(entries: &'a [Entry], model: &Model) -> Result<Model, &'a Entry> {
    let (mut model, mut saved) = (model.clone(), Vec::new());
    for entry in entries {
        match entry {
            Entry::Did(op, output) if model.accepts(op, output) => {}
            Entry::Did(..) => return Err(entry),
            Entry::Open => saved.push(model.clone()),
            Entry::Keep => drop(saved.pop()),
            Entry::Undo => model = saved.pop().expect("a scope is open"),
        }
    }
    Ok(model)
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Did(op, output) => write!(f, "{op:?} -> {output:?};"),
            Self::Open => f.write_str("{"),
            Self::Keep => f.write_str("}"),
            Self::Undo => f.write_str("} rolled back;"),
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}..{}] {:?}:", self.start, self.end, self.fate)?;
        self.entries.iter().try_for_each(|entry| write!(f, " {entry}"))
    }
}
