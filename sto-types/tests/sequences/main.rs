//! The queues, the vector and the word-based memory.
#![cfg(not(loom))]

#[path = "../support/mischief.rs"]
mod mischief;
#[cfg(target_os = "linux")]
#[path = "../support/process.rs"]
mod process;
#[path = "../support/mod.rs"]
mod support;

mod battery;
mod conflicts;
#[cfg(target_os = "linux")]
mod costs;
mod generic;
mod helpers;
#[cfg(target_os = "linux")]
mod memory;
mod model;
mod priority_queue;
mod pursuit;
mod queue;
mod soundness;
mod subjects;
mod values;
mod vector;
