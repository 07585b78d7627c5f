//! `TRBTree` and `TOrderedSet`.
#![cfg(not(loom))]

#[path = "../support/chase.rs"]
mod chase;
#[path = "../support/emptying.rs"]
mod emptying;
#[path = "../support/mischief.rs"]
mod mischief;
#[path = "../support/mod.rs"]
mod support;

mod battery;
mod conflicts;
#[cfg(target_os = "linux")]
mod memory;
#[path = "../support/ordered_scans.rs"]
mod scans;
mod sequential;
#[path = "../support/ordered_sleepers.rs"]
mod sleepers;
#[path = "../support/ordered_soundness.rs"]
mod soundness;
mod subjects;
mod swept;

use sto_types::TRBTree as Map;
