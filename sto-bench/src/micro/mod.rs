//! The microbenchmarks.
//!
//! Each workload writes its transaction once, against a small trait such as `Cells` or `Map`, and
//! `driver` compiles it for each engine.

mod array;
mod cells;
mod counter;
mod datatype;
mod driver;
mod foreign;
mod ledger;
mod transfer;

use crate::harness::{Context, Record, Result};

/// The most elements a workload may be asked to hold.
const MAX_SIZE: usize = 100_000_000;
/// The most operations a transaction may be asked to make.
const MAX_OPS: usize = 100_000;

/// The workloads of this module.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Move 1 between two random boxes: the cost of a minimal transaction
    Transfer(transfer::Transfer),
    /// Add 1 to one shared counter: the cost of the most contended write
    Counter(counter::Counter),
    /// Read random elements of a large array, and increment some of them
    Array(array::Array),
}

impl Command {
    /// Sets the workload up, runs it and checks its result.
    pub fn run(&self, context: &Context) -> Result<Record> {
        match self {
            Self::Transfer(workload) => workload.run(context),
            Self::Counter(workload) => workload.run(context),
            Self::Array(workload) => workload.run(context),
        }
    }
}
