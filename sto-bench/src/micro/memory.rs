//! `memory`: what an entry of a map costs, and whether churn leaves anything behind.
//!
//! A run measures one map. A second would reuse what the first had freed, and seem cheaper.

use std::ops::Range;
use std::process;

use sto_types::{THashTable, TMasstree, TRBTree, fail};

use super::MAX_SIZE;
use super::map::StoMap;
use crate::harness::{
    Context, Engine, Error, Record, Result, Timing, Verdict, Worker, ensure, limits, untimed,
};

/// The window slides in this many phases, and memory is sampled after each.
const PHASES: u64 = 10;

#[derive(Debug, clap::Args)]
pub struct Memory {
    /// The map to measure, from u64 to i64
    #[arg(long, default_value = "hash")]
    map: Kind,
    /// Entries in the window
    #[arg(long, default_value_t = 1_000_000, value_parser = limits::within(1..=MAX_SIZE))]
    size: usize,
    /// Steps of the window: each inserts a key, removes one, and aborts the insert of a third
    #[arg(long, default_value_t = 10_000_000, value_parser = limits::within(0..=10_000_000_000_u64))]
    steps: u64,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Kind {
    /// THashTable
    Hash,
    /// TRBTree
    Rbtree,
    /// TMasstree
    Masstree,
}

impl Memory {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        context.require(&[Engine::Sto])?;
        match self.map {
            Kind::Hash => self.measure(context, "hash", &THashTable::<u64, i64>::new()),
            Kind::Rbtree => self.measure(context, "rbtree", &TRBTree::<u64, i64>::new()),
            Kind::Masstree => self.measure(context, "masstree", &TMasstree::<u64, i64>::new()),
        }
    }

    fn measure(&self, context: &Context, name: &str, map: &impl StoMap) -> Result<Record> {
        let mut keys = Vec::from_iter(0..self.size as u64);
        context.rng().shuffle(&mut keys);
        let empty = resident_bytes()?;
        let used = || Ok(resident_bytes()?.saturating_sub(empty) as f64);
        // The workers load too: an allocator may not give one thread what another has freed.
        context.run(|worker| {
            for &key in &keys[worker.share(keys.len())] {
                untimed(|tx| map.put(tx, key, key as i64));
            }
        })?;
        context.forget_observations();
        let (mut samples, mut timing) = (vec![used()?], Timing::default());
        for phase in 0..PHASES {
            let steps = self.steps * phase / PHASES..self.steps * (phase + 1) / PHASES;
            timing += context.run(|worker| self.slide(worker, map, steps.clone()))?.0;
            samples.push(used()?);
        }

        let tenths = |value: f64| (10.0 * value).round() / 10.0;
        let (halfway, last) = (samples[PHASES as usize / 2], samples[PHASES as usize]);
        let mebibytes = samples.iter().map(|bytes| tenths(bytes / 1_048_576.0));
        Ok(context
            .record("memory", timing)
            .parameter("map", name)
            .parameter("size", self.size)
            .parameter("steps", self.steps)
            .result("bytes_per_entry", tenths(samples[0] / self.size as f64))
            .result("resident_mib", Vec::from_iter(mebibytes))
            .result("late_growth_percent", tenths(100.0 * (last - halfway) / halfway.max(1.0)))
            .checked(self.check(map)))
    }

    fn slide(&self, worker: &Worker, map: &impl StoMap, steps: Range<u64>) {
        let size = self.size as u64;
        // A key's insert and its removal are `size` steps apart, so one worker makes both.
        let mine = |step: &u64| step % size % worker.threads() as u64 == worker.index() as u64;
        for step in steps.filter(mine) {
            worker.atomically(|tx| {
                map.put(tx, step + size, (step + size) as i64)?;
                map.remove(tx, step)
            });
            let _refused = worker.try_atomically::<(), ()>(|tx| {
                map.put(tx, !step, 0)?;
                fail(())
            });
        }
    }

    /// The window holds its keys, and the latest removals and aborted inserts left none.
    fn check(&self, map: &impl StoMap) -> Verdict {
        let size = self.size as u64;
        let holds = |key: u64, expected: Option<i64>| {
            let found = untimed(|tx| map.get(tx, key));
            ensure(found == expected, || {
                format!("key {key} holds {found:?} instead of {expected:?}")
            })
        };
        (self.steps..self.steps + size).try_for_each(|key| holds(key, Some(key as i64)))?;
        (self.steps.saturating_sub(size)..self.steps)
            .try_for_each(|step| holds(step, None).and_then(|()| holds(!step, None)))
    }
}

/// This process's resident memory: from `/proc` where there is one, and otherwise from `ps`.
fn resident_bytes() -> Result<u64> {
    let kibibytes = match std::fs::read_to_string("/proc/self/status") {
        Ok(status) => status
            .lines()
            .find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse().ok()),
        Err(_) => process::Command::new("ps")
            .args(["-o", "rss=", "-p", &process::id().to_string()])
            .output()
            .ok()
            .and_then(|output| String::from_utf8_lossy(&output.stdout).trim().parse::<u64>().ok()),
    };
    kibibytes
        .map(|kibibytes| kibibytes * 1024)
        .ok_or_else(|| Error::new("neither /proc/self/status nor ps gives the resident memory"))
}
