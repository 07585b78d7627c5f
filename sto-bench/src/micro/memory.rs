//! `memory`: what an entry of each map costs, and whether churn leaves anything behind.

use std::any::Any;
use std::process;

use serde_json::{Map, Value, json};
use sto_types::{THashTable, TRBTree, TxError, Txn, fail};

use super::MAX_SIZE;
use super::map::StoMap;
use crate::harness::{
    Context, Engine, Error, Record, Result, Timing, Verdict, ensure, limits, untimed,
};

/// The window slides in this many phases, and memory is sampled after each.
const PHASES: u64 = 10;

#[derive(Debug, clap::Args)]
pub struct Memory {
    /// The maps to measure, one after another
    #[arg(long, value_delimiter = ',', default_value = "hash,rbtree")]
    maps: Vec<Kind>,
    /// Entries in the window
    #[arg(long, default_value_t = 1_000_000, value_parser = limits::within(1..=MAX_SIZE))]
    size: usize,
    /// Steps of the window: each inserts a key, removes one, and aborts the insert of a third
    #[arg(long, default_value_t = 10_000_000, value_parser = limits::within(0..=10_000_000_000_u64))]
    steps: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum Kind {
    Hash,
    Rbtree,
}

#[derive(Default)]
struct Findings {
    timing: Timing,
    fault: Option<String>,
    by_map: Map<String, Value>,
    /// Measured maps stay alive, or the next would reuse their memory and seem to cost nothing.
    kept: Vec<Box<dyn Any>>,
}

impl Memory {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        context.require(&[Engine::Sto])?;
        let mut keys: Vec<_> = (0..self.size as u64).collect();
        context.rng().shuffle(&mut keys);
        let mut findings = Findings::default();
        for kind in &self.maps {
            let (name, measure): (_, Measure) = match kind {
                Kind::Hash => ("hash", Self::measure::<THashTable<u64, i64>>),
                Kind::Rbtree => ("rbtree", Self::measure::<TRBTree<u64, i64>>),
            };
            let figures = measure(self, context, &keys, &mut findings)?;
            findings.by_map.insert(name.to_owned(), figures);
        }
        let mut record = context
            .record("memory", findings.timing)
            .parameter("size", self.size)
            .parameter("steps", self.steps)
            .checked(findings.fault.map_or(Ok(()), Err));
        record.fields.extend(findings.by_map);
        Ok(record)
    }

    fn measure<M: StoMap + Default>(
        &self,
        context: &Context,
        keys: &[u64],
        findings: &mut Findings,
    ) -> Result<Value> {
        let empty = resident_bytes()?;
        let map = Box::new(M::default());
        // The workers load too: an allocator may not give one thread what another has freed.
        context.run(|worker| {
            for &key in &keys[worker.share(keys.len())] {
                untimed(|tx| map.put(tx, key, key as i64));
            }
        })?;
        let mut samples = vec![resident_bytes()?];
        for phase in 0..PHASES {
            let steps = self.steps * phase / PHASES..self.steps * (phase + 1) / PHASES;
            findings.timing += self.slide(context, &*map, steps)?;
            samples.push(resident_bytes()?);
        }
        findings.fault = findings.fault.take().or(self.check(&*map).err());
        findings.kept.push(map);

        let used: Vec<_> = samples.iter().map(|bytes| bytes.saturating_sub(empty) as f64).collect();
        let tenths = |value: f64| (10.0 * value).round() / 10.0;
        let (halfway, last) = (used[PHASES as usize / 2], used[PHASES as usize]);
        Ok(json!({
            "bytes_per_entry": tenths(used[0] / self.size as f64),
            "resident_mib": Vec::from_iter(used.iter().map(|bytes| tenths(bytes / 1_048_576.0))),
            "second_half_growth_percent": tenths(100.0 * (last - halfway) / halfway.max(1.0)),
        }))
    }

    fn slide(
        &self,
        context: &Context,
        map: &impl StoMap,
        steps: std::ops::Range<u64>,
    ) -> Result<Timing> {
        let size = self.size as u64;
        let (timing, _) = context.run(|worker| {
            // A key's insert and its removal are `size` steps apart, so one worker makes both.
            let mine = |step: &u64| step % size % worker.threads() as u64 == worker.index() as u64;
            for step in steps.clone().filter(mine) {
                worker.atomically(|tx| {
                    map.put(tx, step + size, (step + size) as i64)?;
                    map.remove(tx, step)
                });
                let _refused = worker.try_atomically(|tx| insert_and_abort(tx, map, !step));
            }
        })?;
        Ok(timing)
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

type Measure = fn(&Memory, &Context, &[u64], &mut Findings) -> Result<Value>;

fn insert_and_abort<'tx>(
    tx: &Txn<'tx>,
    map: &'tx impl StoMap,
    key: u64,
) -> Result<(), TxError<()>> {
    map.put(tx, key, 0)?;
    fail(())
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
