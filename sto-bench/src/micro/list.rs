//! `list`: a sorted list, where a word-based STM tracks every link that it passes.

use std::collections::BTreeSet;
use std::hint::black_box;

use sto_types::TListSet;

use super::cells::{Memory, Words};
use super::driver::{Census, Direct, Driver, InTx, Logic, Step, View, Workload, census_by_place};
use super::ledger::Ledger;
use super::{MAX_OPS, datatype};
use crate::harness::{Context, Engine, Length, Record, Result, Rng, Worker, limits};

#[derive(Debug, clap::Args)]
pub struct List {
    /// Keys loaded. Operations draw from twice as many
    #[arg(long, default_value_t = 128, value_parser = limits::within(1..=10_000_usize))]
    size: usize,
    /// Operations in a transaction
    #[arg(long, default_value_t = 2, value_parser = limits::within(1..=MAX_OPS))]
    ops: usize,
    /// Percentage of operations that insert or remove, in equal parts
    #[arg(long, value_name = "PERCENT", default_value_t = 50, value_parser = limits::percent)]
    writes: u32,
    /// What sto keeps the keys in [default: list]
    #[arg(long)]
    datatype: Option<Datatype>,
    #[command(flatten)]
    length: Length,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Datatype {
    /// A TListSet
    #[default]
    List,
    /// Links in atomic words under TGeneric, the word-based STM
    Generic,
}

impl List {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let driver = Driver::new(context, "list", self.length, self);
        let (engine, datatype) = datatype::choose(context, self.datatype)?;
        let record = match (engine, datatype) {
            (Engine::Sto, Datatype::List) => driver.sto(TListSet::<usize>::new()),
            (Engine::Sto, Datatype::Generic) => driver.sto(Words::growing()),
            (Engine::Seq | Engine::Mutex, _) => driver.plain(BTreeSet::<usize>::new()),
            _ => driver.foreign_memory(),
        }?;
        Ok(datatype::note(record, datatype)
            .parameter("size", self.size)
            .parameter("ops", self.ops)
            .parameter("writes", self.writes))
    }
}

#[derive(Clone, Copy)]
pub(super) enum Op {
    Contains,
    Insert,
    Remove,
}

impl Workload for List {
    type Request = Vec<(Op, usize)>;

    fn draw(&self, _: &Worker, rng: &mut Rng, ops: &mut Self::Request) {
        ops.clear();
        ops.extend((0..self.ops).map(|_| {
            let op = match rng.below(200) as u32 {
                roll if roll < self.writes => Op::Insert,
                roll if roll < 2 * self.writes => Op::Remove,
                _ => Op::Contains,
            };
            (op, rng.index(2 * self.size))
        }));
    }

    fn preloaded(&self) -> usize {
        self.size
    }
}

impl<V: Set> Logic<V> for List {
    fn load(&self, set: &mut V, index: usize) -> Step<Ledger, V> {
        // In descending order, each key goes in at the head.
        let key = 2 * (self.size - 1 - index);
        set.insert(key)?;
        Ok(Ledger::entry(key as u64, 1))
    }

    fn apply(&self, set: &mut V, ops: &Self::Request) -> Step<Ledger, V> {
        let mut change = Ledger::default();
        for &(op, key) in ops {
            match op {
                Op::Contains => _ = black_box(set.contains(key)?),
                Op::Insert => change += Ledger::entry(key as u64, set.insert(key)?.into()),
                Op::Remove => change += Ledger::entry(key as u64, -i64::from(set.remove(key)?)),
            }
        }
        Ok(change)
    }

    fn census(&self, set: &mut V, resume: Option<u64>) -> Step<Census, V> {
        census_by_place(2 * self.size, resume, |key| Ok(set.contains(key)?.into()))
    }
}

trait Set: View {
    fn contains(&mut self, key: usize) -> Step<bool, Self>;

    fn insert(&mut self, key: usize) -> Step<bool, Self>;

    fn remove(&mut self, key: usize) -> Step<bool, Self>;
}

impl Set for Direct<BTreeSet<usize>> {
    fn contains(&mut self, key: usize) -> Step<bool, Self> {
        Ok(self.0.contains(&key))
    }

    fn insert(&mut self, key: usize) -> Step<bool, Self> {
        Ok(self.0.insert(key))
    }

    fn remove(&mut self, key: usize) -> Step<bool, Self> {
        Ok(self.0.remove(&key))
    }
}

impl Set for InTx<'_, '_, TListSet<usize>> {
    fn contains(&mut self, key: usize) -> Step<bool, Self> {
        self.store.contains(self.tx, &key)
    }

    fn insert(&mut self, key: usize) -> Step<bool, Self> {
        self.store.insert(self.tx, key)
    }

    fn remove(&mut self, key: usize) -> Step<bool, Self> {
        self.store.remove(self.tx, &key)
    }
}

/// Word by word. Cell 0 is the head, and cell `key + 1` is the node of `key`. Each holds the next
/// node's cell, or 0 at the end, so a node needs no allocation.
impl<V: Memory> Set for V {
    fn contains(&mut self, key: usize) -> Step<bool, Self> {
        Ok(seek(self, key + 1)?.1 == key + 1)
    }

    fn insert(&mut self, key: usize) -> Step<bool, Self> {
        let node = key + 1;
        let (before, next) = seek(self, node)?;
        if next != node {
            self.write(node, next as i64)?;
            self.write(before, node as i64)?;
        }
        Ok(next != node)
    }

    fn remove(&mut self, key: usize) -> Step<bool, Self> {
        let node = key + 1;
        let (before, next) = seek(self, node)?;
        if next == node {
            let after = self.read(node)?;
            self.write(before, after)?;
        }
        Ok(next == node)
    }
}

/// The last node before `node`, and what it links to.
fn seek<V: Memory>(links: &mut V, node: usize) -> Step<(usize, usize), V> {
    let mut before = 0;
    loop {
        match links.read(before)? as usize {
            next if next != 0 && next < node => before = next,
            next => return Ok((before, next)),
        }
    }
}
