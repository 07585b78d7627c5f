//! The STAMP applications. `docs/stamp.md` describes them.
//!
//! In each application's module, `mod.rs` has the flags, `store.rs` the operations on shared data,
//! `shared.rs` their transactional form, and `check.rs` the check of the result.

mod bayes;
mod genome;
mod intruder;
mod kmeans;
mod labyrinth;
mod lines;
mod memory;
mod presets;
mod twister;
mod vacation;
mod word_tree;

pub use presets::entries;

use crate::harness::{Context, Engine, Error, Record, Result};

/// The workloads of this module.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// STAMP: clients book cars, flights and rooms in a travel agency's tables
    ///
    /// Transactions of medium length search maps and update a few rows. The check balances every
    /// row against the customers' bookings and the clients' own ledgers.
    Vacation(vacation::Flags),
    /// STAMP: group points into clusters
    ///
    /// Each point is added to its nearest cluster's sums in one short transaction. The check
    /// compares the clusters with those of a sequential run.
    Kmeans(kmeans::Flags),
    /// STAMP: route paths through a three-dimensional maze
    ///
    /// A worker searches a copy of the grid, and claims the path's cells in one transaction. The check is
    /// that paths are connected and disjoint, and that no path left out had a way through.
    Labyrinth(labyrinth::Flags),
    /// STAMP: rebuild a gene from overlapping segments
    ///
    /// Transactions remove duplicates, index prefixes and join segments by their longest overlap.
    /// The check is that the gene is rebuilt exactly.
    Genome(genome::Flags),
    /// STAMP: reassemble network flows and scan them for attacks
    ///
    /// Three short, contended transactions take a packet, file it and collect a finished flow. The
    /// check is that every flow is rebuilt and exactly the attacks are reported.
    Intruder(intruder::Flags),
    /// STAMP: learn the structure of a Bayesian network
    ///
    /// Long transactions search for the best edge to insert, remove or reverse. The check is that
    /// the network is acyclic and scores better than the empty one.
    Bayes(bayes::Flags),
}

impl Command {
    /// Sets the workload up, runs it and checks its result.
    pub fn run(&self, context: &Context) -> Result<Record> {
        match self {
            Self::Vacation(flags) => flags.run(context),
            Self::Kmeans(flags) => flags.run(context),
            Self::Labyrinth(flags) => flags.run(context),
            Self::Genome(flags) => flags.run(context),
            Self::Intruder(flags) => flags.run(context),
            Self::Bayes(flags) => flags.run(context),
        }
    }
}

/// Merges STAMP's thread flag into the common flags, and refuses an engine that cannot run them.
fn prepare(context: &Context, threads: Option<usize>) -> Result<Context> {
    let context = context.with_threads(threads)?;
    context.require(Engine::BASIC)?;
    Ok(context)
}

/// Refuses a flag that chooses among sto's datatypes, if it was given to another engine.
fn only_on_sto(context: &Context, flag: &str, given: bool) -> Result<()> {
    match context.engine() {
        engine if given && engine != Engine::Sto => Err(Error::new(format!(
            "--engine {engine} does not take --{flag}, which applies to sto"
        ))),
        _ => Ok(()),
    }
}

/// Refuses sizes that are each in range but too large together. `what` names their flags.
fn limit_product(what: &str, factors: &[usize], limit: u64) -> Result<()> {
    let product: u128 = factors.iter().map(|&factor| factor as u128).product();
    if product > u128::from(limit) {
        return Err(Error::new(format!("{what} is {product}, past the limit of {limit}")));
    }
    Ok(())
}

/// A flag's value as the command line spells it.
fn name(value: &impl clap::ValueEnum) -> Option<String> {
    Some(value.to_possible_value()?.get_name().to_owned())
}

/// The positions of the set bits, lowest first.
fn bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        position
    })
}

/// Asserts that a check failed, and for the expected reason.
#[cfg(test)]
#[track_caller]
fn assert_fault(verdict: crate::harness::Verdict, expected: &str) {
    let fault = verdict.expect_err("the check passed a corrupted result");
    assert!(fault.contains(expected), "the check said: {fault}");
}
