//! Grace periods that never end, for the loom models of everything but reclamation.
//!
//! The fences of a real collector would hide a missing one of ours. Garbage is freed when the model's
//! execution is over.

pub(super) fn issue() -> u64 {
    1
}

pub(super) fn issued() -> u64 {
    0
}

pub(super) fn ripe() -> u64 {
    0
}

pub(super) struct Participant;

impl Participant {
    pub(super) fn new() -> Self {
        Self
    }

    pub(super) fn pin(&self) {}

    pub(super) fn unpin(&self) {}

    pub(super) fn ripen(&self, _: u64) {}

    pub(super) fn advance(&self, _: u64, _: u64) {}
}
