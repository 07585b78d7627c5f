//! Which runs the suite makes, in what order, and the making of one.

use std::process::{Command, Stdio};
use std::{env, fmt};

use serde_json::json;

use super::{Suite, cores, table};
use crate::harness::{Context, Engine, Entry, Error, Pages, Plan, Record, Result, Timing, limits};

/// One run of an entry.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    entry: &'a Entry,
    engine: Engine,
    threads: usize,
    seconds: f64,
    seed: u64,
    pages: Pages,
    /// The flag of an extra run, which observes something that costs time, so its speed does not count.
    observes: Option<&'static str>,
}

impl Suite {
    /// The plan's entries that the flags select.
    pub(super) fn entries(&self) -> Result<Vec<Entry>> {
        let mut entries = super::entries(self.plan);
        let is = |entry: &Entry, name: &str| entry.experiment == name || entry.workload() == name;
        if let Some(name) = self.only.iter().find(|name| !entries.iter().any(|e| is(e, name))) {
            return Err(Error::new(format!(
                "--only: the plan has no experiment or workload {name:?}; --list shows them"
            )));
        }
        entries
            .retain(|entry| self.only.is_empty() || self.only.iter().any(|name| is(entry, name)));
        entries.retain(|entry| self.engines(entry).next().is_some());
        if entries.is_empty() {
            return Err(Error::new("--engines leaves nothing to run"));
        }
        Ok(entries)
    }

    fn engines(&self, entry: &Entry) -> impl Iterator<Item = Engine> {
        let wanted = |engine: &Engine| self.engines.is_empty() || self.engines.contains(engine);
        entry.engines.iter().copied().filter(wanted)
    }

    fn thread_counts(&self) -> Vec<usize> {
        let mut counts = self.threads.clone();
        if counts.is_empty() {
            counts = vec![1, cores().min(limits::MAX_THREADS)];
        }
        counts.sort_unstable();
        counts.dedup();
        counts
    }

    /// Every run in order. Within an experiment, each round makes one run for each row, and
    /// alternate rounds go backwards, so that no engine is always first.
    pub(super) fn jobs<'a>(&self, entries: &'a [Entry]) -> Vec<Job<'a>> {
        let (repeats, seconds) = match self.plan {
            Plan::Quick => (3, 0.1),
            Plan::Paper => (5, 1.0),
            Plan::Tiny => (1, 0.01),
        };
        let (seconds, seed, pages) = (self.seconds.unwrap_or(seconds), self.seed, self.pages);
        let (counts, mut rounds) = (self.thread_counts(), Vec::<Vec<Job>>::new());
        for entry in entries {
            let known = rounds.iter().position(|jobs| jobs[0].entry.experiment == entry.experiment);
            let at = known.unwrap_or(rounds.len());
            rounds.resize_with(rounds.len().max(at + 1), Vec::new);
            for engine in self.engines(entry) {
                let counts = if engine == Engine::Seq { &[1] } else { &counts[..] };
                let job =
                    |&threads| Job { entry, engine, threads, seconds, seed, pages, observes: None };
                rounds[at].extend(counts.iter().map(job));
            }
        }

        let mut jobs = Vec::new();
        for mut round in rounds {
            round.sort_by_key(|job| job.threads);
            for _ in 0..self.repeats.unwrap_or(repeats) {
                jobs.extend(&round);
                round.reverse();
            }
            if self.latency {
                jobs.extend(round.iter().map(|&job| Job { observes: Some("--latency"), ..job }));
            }
            round.retain(|job| job.engine == Engine::Sto && Some(&job.threads) == counts.last());
            if !self.no_stats {
                jobs.extend(round.into_iter().map(|job| Job { observes: Some("--stats"), ..job }));
            }
        }
        jobs
    }
}

impl Job<'_> {
    /// Makes the run in a new process, so that it inherits no other run's heap. A process that
    /// prints no record gives a failed one.
    pub(super) fn run(&self) -> Result<Record> {
        let Self { entry, engine, threads, seconds, seed, pages, observes } = *self;
        let output = env::current_exe()
            .and_then(|program| {
                Command::new(program)
                    .args(entry.command.split_whitespace())
                    .args([format!("--engine={engine}"), format!("--threads={threads}")])
                    .args([format!("--seed={seed}"), "--json".to_owned()])
                    .args(entry.timed.then(|| format!("--seconds={seconds}")))
                    .args(["--pages", pages.name()])
                    .args(observes)
                    .stdin(Stdio::null())
                    .output()
            })
            .map_err(|cause| Error::new(format!("cannot start a run of {self}: {cause}")))?;
        let mut record = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| {
            let said = String::from_utf8_lossy(&output.stderr);
            let said = Vec::from_iter(said.split_whitespace().take(60)).join(" ");
            let record = Context::new(engine, threads).record(entry.workload(), Timing::default());
            record.checked(Err(format!("it ended without a result ({}) {said}", output.status)))
        });
        record = record.parameter("experiment", &*entry.experiment);
        if let Some(variant) = &entry.variant {
            record = record.parameter("variant", &**variant);
        }
        if let Some((parameter, value)) = entry.sweep {
            record = record.parameter("sweep", json!({ "parameter": parameter, "value": value }));
        }
        Ok(record)
    }
}

impl fmt::Display for Job<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let threads = table::counted(self.threads, "thread");
        write!(f, "{} on {}, {threads}", self.entry.experiment, self.engine)
    }
}
