//! Attempts to break the runtime, the cells and the hash table from safe code.
//!
//! Many would fail only by touching freed memory, so they say most under a sanitizer.
#![cfg(not(loom))]
#![forbid(unsafe_code)]

mod doomed;
mod exits;
mod interleavings;
mod keys;
mod lifetimes;
mod objects;
mod payloads;
mod progress;
#[allow(dead_code, reason = "the runtime's tests use the rest")]
#[path = "../runtime/script.rs"]
mod script;
mod tasks;
