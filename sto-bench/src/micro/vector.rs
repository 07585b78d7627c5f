//! `vector`: what predicates on a vector's length save.

use std::hint::black_box;

use super::cells::Words;
use super::driver::{BATCH, Census, Driver, Logic, Step, Workload};
use super::ledger::Ledger;
use super::sequence::{Sequence, StoVector};
use super::{MAX_OPS, datatype};
use crate::harness::{Context, Engine, Length, Record, Result, Rng, Worker, limits};

#[derive(Debug, clap::Args)]
pub struct VectorMix {
    /// Elements loaded. The length stays within half of this, and finds look in the lower half
    #[arg(long, default_value_t = 100, value_parser = limits::within(2..=1_000_000_usize))]
    size: usize,
    /// Operations in a transaction
    #[arg(long, default_value_t = 4, value_parser = limits::within(1..=MAX_OPS))]
    ops: usize,
    /// What sto keeps the elements in [default: predicates]
    #[arg(long)]
    datatype: Option<Datatype>,
    #[command(flatten)]
    length: Length,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Datatype {
    /// A TVector
    #[default]
    Predicates,
    /// A TVector whose exact length every operation observes
    NoPredicates,
    /// Atomic words under TGeneric, the word-based STM
    Generic,
}

impl VectorMix {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let driver = Driver::new(context, "vector", self.length, self);
        let (engine, datatype) = datatype::choose(context, self.datatype)?;
        let record = match (engine, datatype) {
            (Engine::Sto, Datatype::Predicates) => driver.sto(StoVector::<true>::default()),
            (Engine::Sto, Datatype::NoPredicates) => driver.sto(StoVector::<false>::default()),
            (Engine::Sto, Datatype::Generic) => driver.sto(Words::growing()),
            (Engine::Seq | Engine::Mutex, _) => driver.plain(Vec::<i64>::new()),
            _ => driver.foreign_memory(),
        }?;
        Ok(datatype::note(record, datatype).parameter("size", self.size).parameter("ops", self.ops))
    }
}

#[derive(Clone, Copy)]
enum Op {
    Compare(usize),
    Push(i64),
    Pop,
    Find(usize),
}

#[derive(Default)]
pub(super) struct Request {
    ops: Vec<Op>,
    /// This worker's pushes less its pops, over the whole run.
    surplus: i64,
}

impl Workload for VectorMix {
    type Request = Request;

    fn draw(&self, worker: &Worker, rng: &mut Rng, Request { ops, surplus }: &mut Request) {
        // Left to wander, the length would depend on how many transactions an engine manages.
        let leeway = (self.size / 2 / worker.threads()).max(1) as i64;
        ops.clear();
        ops.extend((0..self.ops).map(|_| match rng.below(4) {
            0 => Op::Compare(rng.index(2 * self.size)),
            1 => Op::Find(rng.index(self.size / 2)),
            roll if *surplus == -leeway || (roll == 2 && *surplus < leeway) => {
                *surplus += 1;
                Op::Push(self.size as i64 + rng.below(1 << 32) as i64)
            }
            _ => {
                *surplus -= 1;
                Op::Pop
            }
        }));
    }

    fn preloaded(&self) -> usize {
        self.size
    }
}

impl<V: Sequence> Logic<V> for VectorMix {
    fn load(&self, vector: &mut V, index: usize) -> Step<Ledger, V> {
        vector.push(index as i64)?;
        Ok(Ledger::entry(index as u64, 1))
    }

    #[inline]
    fn apply(&self, vector: &mut V, request: &Request) -> Step<Ledger, V> {
        let mut change = Ledger::default();
        for &op in &request.ops {
            match op {
                Op::Compare(len) => _ = black_box(vector.len_at_least(len)?),
                // Pushed values are larger, so a loaded one is only ever at its own index.
                Op::Find(at) => change.expect(vector.position(at as i64)?.is_none_or(|i| i == at)),
                Op::Push(value) => {
                    vector.push(value)?;
                    change += Ledger::entry(value as u64, 1);
                }
                Op::Pop => {
                    if let Some(value) = vector.pop()? {
                        change += Ledger::entry(value as u64, -1);
                    }
                }
            }
        }
        Ok(change)
    }

    fn census(&self, vector: &mut V, resume: Option<u64>) -> Step<Census, V> {
        let (start, mut found) = (resume.unwrap_or(0) as usize, Ledger::default());
        for index in start..start + BATCH {
            match vector.get(index)? {
                Some(value) => found += Ledger::entry(value as u64, 1),
                None => return Ok((found, None)),
            }
        }
        Ok((found, Some((start + BATCH) as u64)))
    }
}
