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
#[path = "../support/ordered_soundness.rs"]
mod soundness;
mod subjects;

use sto_types::TRBTree as Map;
