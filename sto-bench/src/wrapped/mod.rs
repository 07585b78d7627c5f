//! Workloads on wrapped concurrent structures.

mod boosting;
mod nonblocking;

use crate::harness::{Context, Entry, Plan, Record, Result};

/// The workloads of this module.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// The workloads on boosted and Proustian objects.
    #[command(flatten)]
    Boosting(boosting::Command),
    /// The workloads on nonblocking objects.
    #[command(flatten)]
    Nonblocking(nonblocking::Command),
}

impl Command {
    /// Sets the workload up, runs it and checks its result.
    pub fn run(&self, context: &Context) -> Result<Record> {
        match self {
            Self::Boosting(command) => command.run(context),
            Self::Nonblocking(command) => command.run(context),
        }
    }
}

/// This module's runs in `plan`.
pub fn entries(plan: Plan) -> Vec<Entry> {
    boosting::entries(plan).into_iter().chain(nonblocking::entries(plan)).collect()
}
