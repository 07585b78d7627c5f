//! The queues, the vector and the word-based memory.
#![cfg(not(loom))]

#[cfg(target_os = "linux")]
#[path = "../support/process.rs"]
mod process;
#[path = "../support/mod.rs"]
mod support;

mod battery;
mod conflicts;
mod generic;
mod helpers;
#[cfg(target_os = "linux")]
mod memory;
mod model;
mod priority_queue;
mod queue;
mod subjects;
mod values;
mod vector;
