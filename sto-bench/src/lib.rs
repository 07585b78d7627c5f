//! Benchmarks for STO. `docs/benchmarks.md` describes the command.
//!
//! Each family of workloads is a module with a clap `Command` enum and an `entries` function that
//! lists its runs for each [`harness::Plan`]. All of them stand on [`harness`].

#![forbid(unsafe_code)]

pub mod cli;
pub mod harness;
pub mod micro;
pub mod stamp;
pub mod suite;
pub mod tpcc;
pub mod wrapped;
