//! What an attempt would sleep on, and whom its commit must wake.

use std::cell::Cell;
use std::time::Instant;

use super::{Log, Read};
use crate::contention::sleepers::Baton;

pub(crate) struct Wakeups {
    /// Channels to sleep on, should the attempt retry.
    watched: Log<usize>,
    /// Reads that it would sleep on in turn with others. They are validated as the read set is.
    in_turn: Log<Read>,
    /// When it would wake in any case.
    alarm: Cell<Option<Instant>>,
    /// Channels to wake, now that the attempt has committed.
    changed: Log<usize>,
    /// The wake-ups that it has had in turn with others, and passes on as it ends.
    batons: Cell<Vec<Baton>>,
}

impl Wakeups {
    pub(super) fn new() -> Self {
        Self {
            watched: Log::new(),
            in_turn: Log::new(),
            alarm: Cell::new(None),
            changed: Log::new(),
            batons: Cell::default(),
        }
    }

    /// Returns whether that may have made the log grow.
    #[inline(always)]
    pub(crate) fn watch(&self, channel: usize) -> bool {
        let has_room = self.watched.push_if_room(channel);
        if !has_room {
            self.watched.push_compacting(channel);
        }
        !has_room
    }

    pub(crate) fn watched(&self) -> impl Iterator<Item = usize> {
        self.watched.iter()
    }

    pub(crate) fn wait_in_turn(&self, read: Read) {
        self.in_turn.push_compacting(read);
    }

    #[inline]
    pub(crate) fn in_turn(&self) -> impl Iterator<Item = Read> {
        self.in_turn.iter()
    }

    pub(crate) fn hold(&self, batons: Vec<Baton>) {
        self.batons.set(batons);
    }

    pub(crate) fn take_batons(&self) -> Vec<Baton> {
        self.batons.take()
    }

    pub(crate) fn wake_by(&self, when: Instant) {
        self.alarm.set(Some(self.alarm.get().map_or(when, |earlier| earlier.min(when))));
    }

    pub(crate) fn alarm(&self) -> Option<Instant> {
        self.alarm.get()
    }

    #[inline]
    pub(crate) fn note_change(&self, channel: usize) {
        self.changed.push(channel);
    }

    pub(crate) fn changed(&self) -> impl Iterator<Item = usize> {
        self.changed.iter()
    }

    #[inline(always)]
    pub(super) fn forget_watched(&self) {
        self.watched.clear();
    }

    pub(super) fn trim(&self) {
        self.watched.clear_and_trim();
        self.in_turn.clear_and_trim();
        self.changed.clear_and_trim();
        self.alarm.set(None);
    }
}
