//! `pipeline`: stages that wait for each other through bounded queues.

use sto_types::wrap::BlockingQueue;
use sto_types::{TQueue, TxResult, Txn};

use crate::harness::{Context, Engine, Record, Result, Worker, ensure, limits, untimed};

#[derive(Debug, clap::Args)]
#[group(id = "pipeline")]
pub struct Flags {
    /// The queue between two stages
    #[arg(long, default_value = "boosted")]
    buffer: Buffer,
    /// Stages, the first and last included. There is at least one for each thread
    #[arg(long, default_value_t = 4, value_parser = limits::within(2_usize..=1024))]
    stages: usize,
    /// Values that a queue holds
    #[arg(long, default_value_t = 64, value_parser = limits::within(1_usize..=1_000_000))]
    capacity: usize,
    /// Values to send through
    #[arg(long, default_value_t = 1_000_000, value_parser = limits::within(1_u64..=1_000_000_000_000))]
    items: u64,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(super) enum Buffer {
    /// BlockingQueue: a deque behind two semaphores
    Boosted,
    /// A bounded TQueue
    Native,
}

trait Queue: Sync {
    fn give<'tx>(&'tx self, tx: &Txn<'tx>, value: u64) -> TxResult<()>;

    fn take<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<u64>>;
}

impl Queue for BlockingQueue<u64> {
    fn give<'tx>(&'tx self, tx: &Txn<'tx>, value: u64) -> TxResult<()> {
        self.push(tx, value)
    }

    fn take<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<u64>> {
        self.pop(tx)
    }
}

impl Queue for TQueue<u64> {
    fn give<'tx>(&'tx self, tx: &Txn<'tx>, value: u64) -> TxResult<()> {
        self.push(tx, value)
    }

    fn take<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<u64>> {
        self.pop(tx)
    }
}

/// What a stage does to a value. It is one-to-one, and no two stages commute.
fn transform(value: u64, stage: usize) -> u64 {
    value.wrapping_mul(3).wrapping_add(stage as u64)
}

impl Flags {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        context.require(&[Engine::Sto])?;
        match self.buffer {
            Buffer::Boosted => self.run_on(context, BlockingQueue::bounded),
            Buffer::Native => self.run_on(context, TQueue::bounded),
        }
    }

    fn run_on<Q: Queue>(&self, context: &Context, make: fn(usize) -> Q) -> Result<Record> {
        let stages = self.stages.max(context.threads());
        let queues: Vec<_> = (1..stages).map(|_| make(self.capacity)).collect();
        let (timing, right) = context.run(|worker| self.work(worker, &queues, context.seed()))?;

        let (right, sent) = (right.iter().sum::<u64>(), self.items);
        let drained = queues.iter().all(|queue| untimed(|tx| queue.take(tx)).is_none());
        let verdict =
            ensure(right == sent, || format!("{right} of {sent} values arrived in place"))
                .and(ensure(drained, || "a queue has values left over".to_owned()));
        Ok(context
            .record("pipeline", timing)
            .parameter("buffer", super::name(&self.buffer))
            .parameter("stages", stages)
            .parameter("capacity", self.capacity)
            .parameter("items", self.items)
            .checked(verdict))
    }

    /// Takes each value through the worker's stages, and counts those that leave the last one right.
    fn work(&self, worker: &Worker, queues: &[impl Queue], seed: u64) -> u64 {
        let mut right = 0;
        for source in (0..self.items).map(|item| item ^ seed) {
            for stage in worker.share(queues.len() + 1) {
                let value = worker.atomically(|tx| {
                    let input = match stage.checked_sub(1) {
                        Some(before) => queues[before].take(tx)?.map_or_else(|| tx.retry(), Ok)?,
                        None => source,
                    };
                    let value = transform(input, stage);
                    queues.get(stage).map_or(Ok(()), |next| next.give(tx, value)).map(|()| value)
                });
                if stage == queues.len() {
                    right += u64::from(value == (0..=stage).fold(source, transform));
                }
            }
        }
        right
    }
}
