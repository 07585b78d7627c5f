//! `transfer`: two reads and two writes.

use std::convert::Infallible;

use parking_lot::Mutex;
use sto_types::TBox;

use super::MAX_SIZE;
use super::cells::Cells;
use super::driver::{Census, Concurrent, Driver, Logic, Step, Workload, census_by_place};
use super::ledger::Ledger;
use crate::harness::{Context, Engine, Length, Record, Result, Rng, Worker, limits};

pub(super) const ENGINES: &[Engine] =
    &[Engine::Sto, Engine::Seq, Engine::Mutex, Engine::OrderedLocks, Engine::Stm, Engine::FastStm];

#[derive(Debug, clap::Args)]
pub struct Transfer {
    /// Boxes
    #[arg(long, default_value_t = 1024, value_parser = limits::within(1..=MAX_SIZE))]
    size: usize,
    #[command(flatten)]
    length: Length,
}

impl Transfer {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let driver = Driver::new(context, "transfer", self.length, self);
        let record = match context.require(ENGINES)? {
            Engine::Sto => driver.sto(Vec::from_iter((0..self.size).map(|_| TBox::new(0_i64)))),
            Engine::Seq | Engine::Mutex => driver.plain(vec![0_i64; self.size]),
            Engine::OrderedLocks => {
                driver.concurrent(Vec::from_iter((0..self.size).map(|_| Mutex::new(0_i64))))
            }
            _ => driver.foreign_cells(self.size),
        }?;
        Ok(record.parameter("size", self.size))
    }
}

impl Workload for Transfer {
    type Request = (usize, usize);

    #[inline]
    fn draw(&self, _: &Worker, rng: &mut Rng, request: &mut Self::Request) {
        *request = (rng.index(self.size), rng.index(self.size));
    }
}

impl<V: Cells> Logic<V> for Transfer {
    #[inline]
    fn apply(&self, boxes: &mut V, &(from, to): &Self::Request) -> Step<Ledger, V> {
        boxes.add(from, -1)?;
        boxes.add(to, 1)?;
        Ok(Ledger::transfer(from as u64, to as u64))
    }

    fn census(&self, boxes: &mut V, resume: Option<u64>) -> Step<Census, V> {
        census_by_place(self.size, resume, |index| boxes.read(index))
    }
}

type Locks<'a> = Concurrent<'a, Vec<Mutex<i64>>>;

impl Logic<Locks<'_>> for Transfer {
    #[inline]
    fn apply(&self, locks: &mut Locks, &(from, to): &Self::Request) -> Result<Ledger, Infallible> {
        if from != to {
            let (mut lower, mut higher) =
                (locks.0[from.min(to)].lock(), locks.0[from.max(to)].lock());
            let upwards = if from < to { 1 } else { -1 };
            *lower -= upwards;
            *higher += upwards;
        }
        Ok(Ledger::transfer(from as u64, to as u64))
    }

    fn census(&self, locks: &mut Locks, resume: Option<u64>) -> Result<Census, Infallible> {
        census_by_place(self.size, resume, |index| Ok(*locks.0[index].lock()))
    }
}
