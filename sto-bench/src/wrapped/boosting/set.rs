//! `boosted-set`: what the granularity of abstract locks is worth.

use sto_types::wrap::{BoostedSkipSet, Pessimistic};

use crate::harness::{Context, Engine, Length, Record, Result, Worker, ensure, limits};

#[derive(Debug, clap::Args)]
#[group(id = "boosted-set")]
pub struct Flags {
    /// The abstract locks
    #[arg(long, default_value = "key")]
    locks: Locks,
    /// Keys in each thread's range, of which half are loaded
    #[arg(long, default_value_t = 100_000, value_parser = limits::within(1_usize..=10_000_000))]
    size: usize,
    /// Inserts and removals in a transaction
    #[arg(long, default_value_t = 4, value_parser = limits::within(1_usize..=10_000))]
    ops: usize,
    #[command(flatten)]
    length: Length,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(super) enum Locks {
    /// One lock for the whole set
    One,
    /// A lock for each key
    Key,
}

impl Flags {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        context.require(&[Engine::Sto])?;
        let locks = match self.locks {
            Locks::One => Pessimistic::exclusive(),
            Locks::Key => Pessimistic::new(),
        };
        let keys = 0..self.size * context.threads();
        let loaded =
            keys.clone().filter(|key| (key % self.size).is_multiple_of(2)).map(|key| (key, ()));
        let set = BoostedSkipSet::with_locks(loaded.collect(), locks);
        let (timing, outputs) = context.run_for(self.length, |worker| self.work(worker, &set))?;

        let wrong: u64 = outputs.iter().map(|(_, wrong)| wrong).sum();
        let expected = keys.filter(|key| outputs[key / self.size].0[key % self.size]);
        let verdict = ensure(wrong == 0, || format!("{wrong} answers differ from the model's"))
            .and(ensure(set.into_iter().eq(expected), || {
                "the set differs from its model".to_owned()
            }));
        Ok(context
            .record("boosted-set", timing)
            .parameter("locks", super::name(&self.locks))
            .parameter("size", self.size)
            .parameter("ops", self.ops)
            .checked(verdict))
    }

    /// Returns which keys of the worker's range are present, and how many answers were wrong.
    fn work(&self, worker: &Worker, set: &BoostedSkipSet<usize>) -> (Vec<bool>, u64) {
        let (mut rng, first) = (worker.rng(), worker.index() * self.size);
        let mut present: Vec<_> = (0..self.size).map(|at| at % 2 == 0).collect();
        let (mut ops, mut wrong) = (vec![(0, false, false); self.ops], 0);
        worker.repeat(|| {
            ops.fill_with(|| (rng.index(self.size), rng.percent(50), false));
            worker.atomically(|tx| {
                for (at, insert, changed) in &mut ops {
                    let key = first + *at;
                    *changed = if *insert { set.insert(tx, key)? } else { set.remove(tx, &key)? };
                }
                Ok(())
            });
            for &(at, insert, changed) in &ops {
                wrong += u64::from(changed != (present[at] != insert));
                present[at] = insert;
            }
        });
        (present, wrong)
    }
}
