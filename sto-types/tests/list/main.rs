//! `TList` and `TListSet`.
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
mod behaviour;
mod conflicts;
mod soundness;
mod subjects;
