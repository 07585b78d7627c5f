//! `TRBTree` and `TOrderedSet`.
#![cfg(not(loom))]

#[path = "../support/mischief.rs"]
mod mischief;
#[path = "../support/mod.rs"]
mod support;

mod battery;
mod conflicts;
#[cfg(target_os = "linux")]
mod memory;
mod sequential;
mod soundness;
mod subjects;
