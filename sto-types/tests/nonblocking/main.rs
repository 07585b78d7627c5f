//! The transaction-safe nonblocking objects.
#![cfg(not(loom))]

#[path = "../support/mod.rs"]
mod support;

mod battery;
mod behaviour;
mod conflicts;
mod stopped;
mod subjects;
