//! `TRBTree` and `TOrderedSet`.
#![cfg(not(loom))]

#[path = "../support/mod.rs"]
mod support;

mod battery;
mod conflicts;
#[cfg(target_os = "linux")]
mod memory;
mod sequential;
mod subjects;
