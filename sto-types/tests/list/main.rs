//! `TList` and `TListSet`.
#![cfg(not(loom))]

#[path = "../support/mischief.rs"]
mod mischief;
#[path = "../support/mod.rs"]
mod support;

mod battery;
mod behaviour;
mod conflicts;
mod soundness;
mod subjects;
