//! `array`: the core's cost for each item, with the leanest datatype.

use std::hint::black_box;
use std::sync::atomic::AtomicU64;

use sto_types::TArray;

use super::cells::{Cells, Words};
use super::driver::{Cadence, Census, Driver, Logic, Step, Workload, census_by_place};
use super::ledger::Ledger;
use super::{MAX_OPS, MAX_SIZE, datatype};
use crate::harness::{Context, Engine, Length, Record, Result, Rng, Worker, limits};

#[derive(Debug, clap::Args)]
pub struct Array {
    /// Integers in the array
    #[arg(long, default_value_t = 1_000_000, value_parser = limits::within(1..=MAX_SIZE))]
    size: usize,
    /// Reads in a transaction
    #[arg(long, default_value_t = 10, value_parser = limits::within(1..=MAX_OPS))]
    ops: usize,
    /// Percentage of reads that write back, evenly spaced
    #[arg(long, value_name = "PERCENT", default_value_t = 50, value_parser = limits::percent)]
    writes: u32,
    /// What sto keeps the integers in [default: array]
    #[arg(long)]
    datatype: Option<Datatype>,
    #[command(flatten)]
    length: Length,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Datatype {
    /// A TArray
    #[default]
    Array,
    /// Atomic words under TGeneric, the word-based STM
    Generic,
}

impl Array {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let driver = Driver::new(context, "array", self.length, self);
        let (engine, datatype) = datatype::choose(context, self.datatype)?;
        let record = match (engine, datatype) {
            (Engine::Sto, Datatype::Array) => driver.sto(TArray::from_fn(self.size, |_| 0_i64)),
            (Engine::Sto, Datatype::Generic) => {
                let words = (0..self.size).map(|_| AtomicU64::new(0));
                driver.sto(Words::new(Vec::from_iter(words)))
            }
            // Opaque zeros make the pages fault in now, rather than in the timed part.
            (Engine::Seq | Engine::Mutex, _) => {
                driver.plain(Vec::from_iter((0..self.size).map(|_| black_box(0_i64))))
            }
            _ => driver.foreign_cells(self.size),
        }?;
        Ok(datatype::note(record, datatype)
            .parameter("size", self.size)
            .parameter("ops", self.ops)
            .parameter("writes", self.writes))
    }
}

#[derive(Default)]
pub(super) struct Request {
    /// Each index, and whether it is written back.
    ops: Vec<(u32, bool)>,
    writes: Cadence,
}

impl Workload for Array {
    type Request = Request;

    #[inline]
    fn draw(&self, _: &Worker, rng: &mut Rng, Request { ops, writes }: &mut Request) {
        ops.clear();
        ops.extend((0..self.ops).map(|_| (rng.index(self.size) as u32, writes.next(self.writes))));
    }
}

impl<V: Cells> Logic<V> for Array {
    #[inline]
    fn apply(&self, array: &mut V, request: &Request) -> Step<Ledger, V> {
        let (mut change, mut seen) = (Ledger::default(), 0);
        for &(index, write) in &request.ops {
            if write {
                array.add(index as usize, 1)?;
                change += Ledger::entry(index.into(), 1);
            } else {
                seen |= array.read(index as usize)?;
            }
        }
        // Elements only grow. Using what was read also stops the compiler dropping the reads.
        change.expect(seen >= 0);
        Ok(change)
    }

    fn census(&self, array: &mut V, resume: Option<u64>) -> Step<Census, V> {
        census_by_place(self.size, resume, |index| array.read(index))
    }
}
