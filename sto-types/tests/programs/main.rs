//! What whole programs need besides collections: errors, owned values, channels and saving.
#![cfg(not(loom))]

mod channels;
mod errors;
mod saving;
mod subjects;
#[path = "../support/mod.rs"]
mod support;
