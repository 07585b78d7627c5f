//! `private`: each thread updates integers of its own, so only the runtime can share anything.

use sto_types::TBox;

use super::MAX_OPS;
use super::cells::Cells;
use super::driver::{Census, Driver, Logic, Step, Workload, census_by_place};
use super::ledger::Ledger;
use crate::harness::{Context, Engine, Length, Record, Result, Rng, Worker, limits};

/// A lock is left out, because nobody would put one around data that is not shared.
pub(super) const ENGINES: &[Engine] = &[Engine::Sto, Engine::Seq];
/// The unused integers before and after each thread's, which keep those on cache lines of their own.
const GAP: usize = 16;

#[derive(Debug, clap::Args)]
pub struct Private {
    /// Integers that each thread owns, and updates in each transaction
    #[arg(long, default_value_t = 12, value_parser = limits::within(1..=MAX_OPS))]
    size: usize,
    #[command(flatten)]
    length: Length,
}

impl Private {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let engine = context.require(ENGINES)?;
        let cells = GAP + context.threads() * (self.size + GAP);
        let shares = Shares { size: self.size, cells };
        let driver = Driver::new(context, "private", self.length, &shares);
        let record = match engine {
            Engine::Sto => driver.sto(Vec::from_iter((0..cells).map(|_| TBox::new(0_i64)))),
            _ => driver.plain(vec![0_i64; cells]),
        }?;
        Ok(record.parameter("size", self.size))
    }
}

struct Shares {
    size: usize,
    cells: usize,
}

impl Workload for Shares {
    /// The place of the worker's first integer.
    type Request = usize;

    #[inline]
    fn draw(&self, worker: &Worker, _: &mut Rng, first: &mut usize) {
        *first = GAP + worker.index() * (self.size + GAP);
    }
}

impl<V: Cells> Logic<V> for Shares {
    #[inline]
    fn apply(&self, cells: &mut V, &first: &usize) -> Step<Ledger, V> {
        let mut change = Ledger::default();
        for index in first..first + self.size {
            cells.add(index, 1)?;
            change += Ledger::entry(index as u64, 1);
        }
        Ok(change)
    }

    fn census(&self, cells: &mut V, resume: Option<u64>) -> Step<Census, V> {
        census_by_place(self.cells, resume, |index| cells.read(index))
    }
}
