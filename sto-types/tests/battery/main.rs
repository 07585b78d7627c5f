//! The test kit's battery on the basic datatypes, and tests of the kit itself.
#![cfg(not(loom))]

mod datatypes;
#[path = "../support/mod.rs"]
mod support;
