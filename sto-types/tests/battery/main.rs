//! The test kit's battery on the basic datatypes, and tests of the kit itself.
#![cfg(not(loom))]

mod costs;
mod datatypes;
mod faulty;
mod faulty_wrappers;
mod kit;
mod stress;
mod subjects;
#[path = "../support/mod.rs"]
mod support;
