//! `boosted-heap`: what a shared mode for pushes is worth, and Proust's finer locks.

use std::num::Wrapping;

use sto_types::wrap::{BoostedHeap, EagerPriorityQueue, LazyPriorityQueue, Pessimistic};
use sto_types::{TxResult, Txn};

use crate::harness::{
    Context, Engine, Length, Record, Result, Rng, Worker, ensure, limits, untimed,
};

#[derive(Debug, clap::Args)]
#[group(id = "boosted-heap")]
pub struct Flags {
    /// How a push takes the heap's lock
    #[arg(long, default_value = "shared")]
    locks: Locks,
    /// Values loaded
    #[arg(long, default_value_t = 100_000, value_parser = limits::within(0_usize..=100_000_000))]
    size: usize,
    /// Pushes, or pops, in a transaction
    #[arg(long, default_value_t = 4, value_parser = limits::within(1_usize..=10_000))]
    ops: usize,
    /// Percentage of transactions that push
    #[arg(long, value_name = "PERCENT", default_value_t = 50, value_parser = limits::percent)]
    pushes: u32,
    #[command(flatten)]
    length: Length,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(super) enum Locks {
    /// As a pop does
    Exclusive,
    /// Together with other pushes
    Shared,
    /// Together with other pushes unless it is the greatest, in Proust's eager queue
    ProustEager,
    /// The same in Proust's lazy queue, with optimistic locks
    ProustLazy,
}

trait Heap: Sync {
    fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: u64) -> TxResult<()>;
    fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<u64>>;
}

macro_rules! heaps {
    ($($heap:ident)*) => {$(
        impl Heap for $heap<u64> {
            #[inline]
            fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: u64) -> TxResult<()> {
                Self::push(self, tx, value)
            }

            #[inline]
            fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<u64>> {
                Self::pop(self, tx)
            }
        }
    )*};
}
heaps!(BoostedHeap EagerPriorityQueue LazyPriorityQueue);

/// What went into the heap, less what came out. The values are random, so their sum is a checksum.
#[derive(Default)]
struct Balance {
    count: i64,
    sum: Wrapping<u64>,
    disordered: u64,
}

impl Balance {
    fn pushed(&mut self, values: &[u64]) {
        self.count += values.len() as i64;
        values.iter().for_each(|value| self.sum += value);
    }

    fn popped(&mut self, values: &[u64]) {
        self.count -= values.len() as i64;
        values.iter().for_each(|value| self.sum -= value);
        self.disordered += u64::from(!values.iter().rev().is_sorted());
    }
}

impl Flags {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        context.require(&[Engine::Sto])?;
        match self.locks {
            Locks::Exclusive => {
                self.run_on(context, BoostedHeap::with_locks(Pessimistic::exclusive()))
            }
            Locks::Shared => self.run_on(context, BoostedHeap::new()),
            Locks::ProustEager => self.run_on(context, EagerPriorityQueue::new()),
            Locks::ProustLazy => self.run_on(context, LazyPriorityQueue::<u64>::new()),
        }
    }

    fn run_on(&self, context: &Context, heap: impl Heap) -> Result<Record> {
        let (mut total, loaded) = (Balance::default(), draw(&mut context.rng(), self.size));
        for batch in loaded.chunks(1024) {
            untimed(|tx| batch.iter().try_for_each(|&value| heap.push(tx, value)));
            total.pushed(batch);
        }
        let (timing, balances) = context.run_for(self.length, |worker| self.work(worker, &heap))?;

        let left: Vec<_> = std::iter::from_fn(|| untimed(|tx| heap.pop(tx))).collect();
        total.popped(&left);
        for balance in balances {
            total.count += balance.count;
            total.sum += balance.sum;
            total.disordered += balance.disordered;
        }
        let Balance { count, sum, disordered } = total;
        let verdict =
            ensure(disordered == 0, || format!("{disordered} runs of pops were unsorted")).and(
                ensure((count, sum.0) == (0, 0), || {
                    format!("pushes and pops differ, by {count} values and a checksum of {sum}")
                }),
            );
        Ok(context
            .record("boosted-heap", timing)
            .parameter("locks", super::name(&self.locks))
            .parameter("size", self.size)
            .parameter("ops", self.ops)
            .parameter("pushes", self.pushes)
            .result("left", left.len())
            .checked(verdict))
    }

    fn work(&self, worker: &Worker, heap: &impl Heap) -> Balance {
        let (mut rng, mut balance, mut values) = (worker.rng(), Balance::default(), Vec::new());
        worker.repeat(|| {
            if rng.percent(self.pushes) {
                values.clear();
                values.resize_with(self.ops, || rng.next_u64());
                worker.atomically(|tx| values.iter().try_for_each(|&value| heap.push(tx, value)));
                balance.pushed(&values);
            } else {
                worker.atomically(|tx| {
                    values.clear();
                    (0..self.ops).try_for_each(|_| heap.pop(tx).map(|top| values.extend(top)))
                });
                balance.popped(&values);
            }
        });
        balance
    }
}

fn draw(rng: &mut Rng, count: usize) -> Vec<u64> {
    (0..count).map(|_| rng.next_u64()).collect()
}
