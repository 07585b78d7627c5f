//! `TList` and `TListSet`.
#![cfg(not(loom))]

#[path = "../support/mod.rs"]
mod support;

mod battery;
mod behaviour;
mod conflicts;
mod subjects;
