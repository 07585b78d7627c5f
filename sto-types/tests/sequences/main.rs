//! The queues, the vector and the word-based memory.
#![cfg(not(loom))]

mod generic;
mod model;
mod support;
