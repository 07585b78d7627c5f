//! Workloads on wrapped concurrent structures.

use crate::harness::{Context, Entry, Plan, Record, Result};

/// The workloads of this module.
#[derive(Debug, clap::Subcommand)]
pub enum Command {}

impl Command {
    /// Sets the workload up, runs it and checks its result.
    pub fn run(&self, _context: &Context) -> Result<Record> {
        match *self {}
    }
}

/// This module's runs in `plan`.
pub fn entries(_plan: Plan) -> Vec<Entry> {
    Vec::new()
}
