//! Boosting, Proust's strategies and predication.
#![cfg(not(loom))]

mod battery;
mod subjects;
#[path = "../support/mod.rs"]
mod support;
