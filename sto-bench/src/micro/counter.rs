//! `counter`: every transaction writes the same word.

use sto_types::{TBox, TCounter};

use super::cells::Cells;
use super::datatype;
use super::driver::{Census, Direct, Driver, InTx, Logic, Step, View, Workload};
use super::ledger::Ledger;
use crate::harness::{Context, Engine, Length, Record, Result, Rng, Worker};

#[derive(Debug, clap::Args)]
pub struct Counter {
    /// What sto keeps the count in [default: counter]
    #[arg(long)]
    datatype: Option<Datatype>,
    #[command(flatten)]
    length: Length,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Datatype {
    /// A TCounter, whose additions commute
    #[default]
    Counter,
    /// A TBox that is read and then written
    Box,
    /// A TBox that is updated at commit, without being read
    CommitTime,
}

impl Counter {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let driver = Driver::new(context, "counter", self.length, self);
        let (engine, datatype) = datatype::choose(context, self.datatype)?;
        let record = match (engine, datatype) {
            (Engine::Sto, Datatype::Counter) => driver.sto(TCounter::new(0)),
            (Engine::Sto, Datatype::Box) => driver.sto(vec![TBox::new(0_i64)]),
            (Engine::Sto, Datatype::CommitTime) => driver.sto(TBox::new(0_i64)),
            (Engine::Seq | Engine::Mutex, _) => driver.plain(0_i64),
            _ => driver.foreign_cells(1),
        }?;
        Ok(datatype::note(record, datatype))
    }
}

impl Workload for Counter {
    type Request = ();

    #[inline]
    fn draw(&self, _: &Worker, _: &mut Rng, (): &mut ()) {}
}

impl<V: Count> Logic<V> for Counter {
    #[inline]
    fn apply(&self, count: &mut V, (): &()) -> Step<Ledger, V> {
        count.increment()?;
        Ok(Ledger::entry(0, 1))
    }

    fn census(&self, count: &mut V, _: Option<u64>) -> Step<Census, V> {
        Ok((Ledger::entry(0, count.value()?), None))
    }
}

trait Count: View {
    fn increment(&mut self) -> Step<(), Self>;

    fn value(&mut self) -> Step<i64, Self>;
}

impl<V: Cells> Count for V {
    #[inline]
    fn increment(&mut self) -> Step<(), Self> {
        self.add(0, 1)
    }

    fn value(&mut self) -> Step<i64, Self> {
        self.read(0)
    }
}

impl Count for Direct<i64> {
    #[inline]
    fn increment(&mut self) -> Step<(), Self> {
        self.0 += 1;
        Ok(())
    }

    fn value(&mut self) -> Step<i64, Self> {
        Ok(self.0)
    }
}

impl Count for InTx<'_, '_, TCounter> {
    #[inline]
    fn increment(&mut self) -> Step<(), Self> {
        self.store.add(self.tx, 1)
    }

    fn value(&mut self) -> Step<i64, Self> {
        self.store.get(self.tx)
    }
}

impl Count for InTx<'_, '_, TBox<i64>> {
    #[inline]
    fn increment(&mut self) -> Step<(), Self> {
        self.store.update_at_commit(self.tx, |count| count + 1)
    }

    fn value(&mut self) -> Step<i64, Self> {
        self.store.get(self.tx)
    }
}
