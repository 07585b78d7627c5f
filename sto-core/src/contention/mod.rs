//! What a transaction does when it cannot commit: pause, sleep, or escalate.

pub(crate) mod claims;
pub(crate) mod escalation;
pub(crate) mod pause;
mod signal;
pub(crate) mod sleepers;
mod timer;

pub(crate) use signal::Signal;
pub(crate) use timer::Alarm;
