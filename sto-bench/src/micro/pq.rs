//! `pq`: a purpose-built priority queue, against a binary heap laid over a transactional vector.

use std::collections::BinaryHeap;

use sto_types::TPriorityQueue;

use super::cells::Words;
use super::driver::{BATCH, Census, Direct, Driver, InTx, Logic, Step, View, Workload};
use super::ledger::Ledger;
use super::sequence::{Sequence, StoVector};
use super::{MAX_SIZE, datatype};
use crate::harness::{Context, Engine, Length, Record, Result, Rng, Worker, limits};

#[derive(Debug, clap::Args)]
pub struct Pq {
    /// Values loaded
    #[arg(long, default_value_t = 100_000, value_parser = limits::within(0..=MAX_SIZE))]
    size: usize,
    /// What sto keeps the values in [default: queue]
    #[arg(long)]
    datatype: Option<Datatype>,
    #[command(flatten)]
    length: Length,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Datatype {
    /// A TPriorityQueue
    #[default]
    Queue,
    /// A binary heap in a TVector
    Vector,
    /// A binary heap in atomic words under TGeneric, the word-based STM
    Generic,
}

impl Pq {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let (engine, datatype) = datatype::choose(context, self.datatype)?;
        let mut rng = context.rng();
        let mix = Mix((0..self.size).map(|_| priority(&mut rng)).collect());
        let driver = Driver::new(context, "pq", self.length, &mix);
        let record = match (engine, datatype) {
            (Engine::Sto, Datatype::Queue) => driver.sto(TPriorityQueue::<i64>::new()),
            (Engine::Sto, Datatype::Vector) => driver.sto(StoVector::<true>::default()),
            (Engine::Sto, Datatype::Generic) => driver.sto(Words::growing()),
            (Engine::Seq | Engine::Mutex, _) => driver.plain(BinaryHeap::<i64>::new()),
            _ => driver.foreign_memory(),
        }?;
        Ok(datatype::note(record, datatype).parameter("size", self.size))
    }
}

#[inline]
fn priority(rng: &mut Rng) -> i64 {
    (rng.next_u64() >> 1) as i64
}

/// Holds the values to load.
struct Mix(Vec<i64>);

impl Workload for Mix {
    /// The value to push, or none to pop three.
    type Request = Option<i64>;

    #[inline]
    fn draw(&self, _: &Worker, rng: &mut Rng, request: &mut Option<i64>) {
        *request = rng.percent(75).then(|| priority(rng));
    }

    fn preloaded(&self) -> usize {
        self.0.len()
    }
}

impl<V: Queue> Logic<V> for Mix {
    fn load(&self, queue: &mut V, index: usize) -> Step<Ledger, V> {
        self.apply(queue, &Some(self.0[index]))
    }

    #[inline]
    fn apply(&self, queue: &mut V, request: &Option<i64>) -> Step<Ledger, V> {
        match *request {
            Some(value) => queue.insert(value).map(|()| Ledger::entry(value as u64, 1)),
            None => Ok(drain(queue, 3, None, -1)?.0),
        }
    }

    fn census(&self, queue: &mut V, last: Option<u64>) -> Step<Census, V> {
        drain(queue, BATCH, last, 1)
    }
}

/// Pops `count` values, which must descend from `last`, and enters each with `sign`. Also returns
/// the last of them, unless the queue ran out.
#[inline]
fn drain<V: Queue>(queue: &mut V, count: usize, last: Option<u64>, sign: i64) -> Step<Census, V> {
    let (mut popped, mut last) = (Ledger::default(), last.unwrap_or(u64::MAX));
    for _ in 0..count {
        let Some(value) = queue.take_greatest()? else {
            return Ok((popped, None));
        };
        popped.expect(value as u64 <= last);
        last = value as u64;
        popped += Ledger::entry(last, sign);
    }
    Ok((popped, Some(last)))
}

trait Queue: View {
    fn insert(&mut self, value: i64) -> Step<(), Self>;

    fn take_greatest(&mut self) -> Step<Option<i64>, Self>;
}

impl Queue for Direct<BinaryHeap<i64>> {
    #[inline]
    fn insert(&mut self, value: i64) -> Step<(), Self> {
        self.0.push(value);
        Ok(())
    }

    #[inline]
    fn take_greatest(&mut self) -> Step<Option<i64>, Self> {
        Ok(self.0.pop())
    }
}

impl Queue for InTx<'_, '_, TPriorityQueue<i64>> {
    #[inline]
    fn insert(&mut self, value: i64) -> Step<(), Self> {
        self.store.push(self.tx, value)
    }

    #[inline]
    fn take_greatest(&mut self) -> Step<Option<i64>, Self> {
        self.store.pop(self.tx)
    }
}

/// The textbook heap. Sifting moves a hole, so each level costs one write.
impl<V: Sequence> Queue for V {
    fn insert(&mut self, value: i64) -> Step<(), Self> {
        let end = self.len()?;
        self.push(value)?;
        let mut hole = end;
        while hole > 0
            && let Some(parent) = self.get((hole - 1) / 2)?
            && parent < value
        {
            self.set(hole, parent)?;
            hole = (hole - 1) / 2;
        }
        if hole == end { Ok(()) } else { self.set(hole, value) }
    }

    fn take_greatest(&mut self) -> Step<Option<i64>, Self> {
        let last = self.pop()?;
        let (Some(last), Some(greatest)) = (last, self.get(0)?) else {
            return Ok(last);
        };
        let mut hole = 0;
        while let Some(left) = self.get(2 * hole + 1)? {
            let (child, value) = match self.get(2 * hole + 2)? {
                Some(right) if right > left => (2 * hole + 2, right),
                _ => (2 * hole + 1, left),
            };
            if value <= last {
                break;
            }
            self.set(hole, value)?;
            hole = child;
        }
        self.set(hole, last)?;
        Ok(Some(greatest))
    }
}
