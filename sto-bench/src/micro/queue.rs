//! `queue`: each thread pushes a value, and pops one in its next transaction.

use std::collections::VecDeque;

use crossbeam_channel::{Receiver, Sender};
use sto_types::TQueue;

use super::driver::{Census, Concurrent, Direct, Driver, InTx, Logic, Step, View, Workload};
use super::ledger::Ledger;
use crate::harness::{Context, Engine, Length, Record, Result, Rng, Worker};

pub(super) const ENGINES: &[Engine] =
    &[Engine::Sto, Engine::Seq, Engine::Mutex, Engine::CrossbeamChannel];

#[derive(Debug, clap::Args)]
pub struct Queue {
    #[command(flatten)]
    length: Length,
}

impl Queue {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let driver = Driver::new(context, "queue", self.length, self);
        match context.require(ENGINES)? {
            Engine::Sto => driver.sto(TQueue::new()),
            Engine::CrossbeamChannel => driver.concurrent(crossbeam_channel::unbounded()),
            _ => driver.plain(VecDeque::new()),
        }
    }
}

trait Fifo: View {
    fn push(&mut self, value: u64) -> Step<(), Self>;

    fn pop(&mut self) -> Step<Option<u64>, Self>;
}

impl Fifo for InTx<'_, '_, TQueue<u64>> {
    #[inline]
    fn push(&mut self, value: u64) -> Step<(), Self> {
        self.store.push(self.tx, value)
    }

    #[inline]
    fn pop(&mut self) -> Step<Option<u64>, Self> {
        self.store.pop(self.tx)
    }
}

impl Fifo for Direct<VecDeque<u64>> {
    #[inline]
    fn push(&mut self, value: u64) -> Step<(), Self> {
        self.0.push_back(value);
        Ok(())
    }

    #[inline]
    fn pop(&mut self) -> Step<Option<u64>, Self> {
        Ok(self.0.pop_front())
    }
}

impl Fifo for Concurrent<'_, (Sender<u64>, Receiver<u64>)> {
    #[inline]
    fn push(&mut self, value: u64) -> Step<(), Self> {
        self.0.0.send(value).expect("the receiver lives as long as the sender");
        Ok(())
    }

    #[inline]
    fn pop(&mut self) -> Step<Option<u64>, Self> {
        Ok(self.0.1.try_recv().ok())
    }
}

impl Workload for Queue {
    /// The value to push, or none for a pop.
    type Request = Option<u64>;

    #[inline]
    fn draw(&self, _: &Worker, rng: &mut Rng, request: &mut Option<u64>) {
        *request = request.is_none().then(|| rng.next_u64());
    }
}

impl<V: Fifo> Logic<V> for Queue {
    #[inline]
    fn apply(&self, queue: &mut V, request: &Option<u64>) -> Step<Ledger, V> {
        if let Some(value) = *request {
            return queue.push(value).map(|()| Ledger::entry(value, 1));
        }
        let popped = queue.pop()?;
        let mut change = popped.map(|value| Ledger::entry(value, -1)).unwrap_or_default();
        // Every thread has pushed before it pops, so the queue cannot be empty.
        change.expect(popped.is_some());
        Ok(change)
    }

    fn census(&self, queue: &mut V, _: Option<u64>) -> Step<Census, V> {
        let left = queue.pop()?;
        Ok((left.map(|value| Ledger::entry(value, 1)).unwrap_or_default(), left))
    }
}
