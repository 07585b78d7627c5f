//! Bayes: learns the structure of a Bayesian network by hill climbing.
//!
//! Variables are binary and number at most 64, so a record and a set of variables are each a `u64`.

mod adtree;
mod check;
mod data;
mod learner;
mod search;
mod shared;
mod store;

use self::adtree::AdTree;
use self::data::Data;
use self::learner::learn;
use self::search::Search;
use self::shared::SharedNetwork;
use self::store::PlainNetwork;
use super::memory::Shared;
use super::prepare;
use crate::harness::limits::{self, within};
use crate::harness::{Context, Engine, Plain, Record, Result};

/// The flags of `bayes`.
#[derive(Debug, clap::Args)]
pub struct Flags {
    /// The number of variables, from 2 to 64
    #[arg(short, long, value_name = "N", default_value_t = 32, value_parser = within(2_usize..=64))]
    variables: usize,
    /// The number of records, from 2 to 2^20
    #[arg(short, long, value_name = "N", default_value_t = 4096, value_parser = within(2_usize..=1 << 20))]
    records: usize,
    /// The most parents of a variable in the generating network, up to 16
    #[arg(short = 'n', long, value_name = "N", default_value_t = 10,
          default_value_if("stamp_defaults", "true", "4"), value_parser = within(0_u32..=16))]
    parents: u32,
    /// The percentage chance of each of those parents
    #[arg(short = 'p', long, value_name = "PERCENT", default_value_t = 40,
          default_value_if("stamp_defaults", "true", "10"), value_parser = limits::percent)]
    parent_chance: u32,
    /// The penalty for inserting an edge, from 1 to 1000
    #[arg(short, long, value_name = "N", default_value_t = 2,
          default_value_if("stamp_defaults", "true", "1"), value_parser = within(1_u32..=1000))]
    insert_penalty: u32,
    /// A variable with more parents than this gains no more; -1 for no limit
    #[arg(short, long, value_name = "N", default_value_t = 9, allow_negative_numbers = true,
          default_value_if("stamp_defaults", "true", "-1"), value_parser = within(-1_i32..=64))]
    edges: i32,
    /// The factor by which an operation must improve the score, from 0.5 to 2
    #[arg(short, long, value_name = "FACTOR", default_value_t = 1.0, value_parser = within(0.5..=2.0))]
    quality: f64,
    /// Give the flags that are left out STAMP's defaults: -n4 -p10 -i1 -e-1
    #[arg(long)]
    stamp_defaults: bool,
    /// The same as --seed
    #[arg(short, value_name = "S", conflicts_with = "common-seed")]
    seed: Option<u64>,
    /// The same as --threads
    #[arg(short, value_name = "N", value_parser = limits::threads)]
    threads: Option<usize>,
}

impl Flags {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let context = &prepare(context, self.threads)?.with_seed(self.seed);
        let data = Data::generate(
            self.variables,
            self.records,
            self.parents,
            self.parent_chance,
            context.seed(),
        );
        let search = Search {
            tree: AdTree::new(&data.records, self.variables),
            variables: self.variables,
            insert_penalty: self.insert_penalty,
            max_parents: u32::try_from(self.edges).map_or(u32::MAX, |edges| edges + 1),
            quality: self.quality,
        };

        let (timing, learned) = match context.engine() {
            Engine::Sto => learn(context, &Shared(SharedNetwork::new(self.variables)), &search),
            engine => {
                learn(context, &Plain::new(engine, PlainNetwork::new(self.variables)), &search)
            }
        }?;
        let score = |parents: &[u64]| check::score(&data.records, parents);
        Ok(context
            .record("bayes", timing)
            .parameter("variables", self.variables)
            .parameter("records", self.records)
            .parameter("parents", self.parents)
            .parameter("parent_chance", self.parent_chance)
            .parameter("insert_penalty", self.insert_penalty)
            .parameter("edges", self.edges)
            .parameter("quality", self.quality)
            .result("learned_edges", learned.edges)
            .result("learned_score", score(&learned.parents))
            .result("empty_score", score(&vec![0; self.variables]))
            .result("actual_score", score(&data.parents))
            .checked(check::check(&data.records, &learned, self.insert_penalty)))
    }
}
