//! The flags that every workload takes.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use super::latency::Latencies;
use super::{Error, Pages, Result, Rng, limits};

/// What runs a workload's transactions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Engine {
    /// This library
    Sto,
    /// Plain data on one thread
    Seq,
    /// The best plain structure under one parking_lot lock
    Mutex,
    /// The stm crate
    Stm,
    /// The fast-stm crate
    FastStm,
    /// The best plain structure under one parking_lot readers-writer lock
    Rwlock,
    /// A parking_lot lock for each element, taken in the order of their indices
    OrderedLocks,
    /// The dashmap crate
    Dashmap,
    /// The papaya crate
    Papaya,
    /// The crossbeam-channel crate's unbounded channel
    CrossbeamChannel,
    /// The concread crate's copy-on-write B+ tree
    Concread,
    /// The lock-free algorithm as it was published, with no support for transactions
    LockFree,
}

impl Engine {
    /// The engines that can run a transaction of any shape. The others each suit a few workloads.
    pub const ALL: &[Self] = &[Self::Sto, Self::Seq, Self::Mutex, Self::Stm, Self::FastStm];
    /// The engines for a workload that does not map onto other libraries' variables.
    pub const BASIC: &[Self] = &[Self::Sto, Self::Seq, Self::Mutex];
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// The flags that every workload takes. They have no short forms, which STAMP's flags need.
#[derive(Clone, Debug, clap::Args)]
pub struct Context {
    /// Worker threads, up to 1024 [default: 1]
    #[arg(id = "common-threads", long = "threads", value_name = "N", value_parser = limits::threads)]
    threads: Option<usize>,
    /// What runs the transactions
    #[arg(id = "common-engine", long = "engine", value_name = "E", default_value = "sto")]
    engine: Engine,
    /// Seeds the generated data and each thread's choices
    #[arg(id = "common-seed", long = "seed", value_name = "S", default_value_t = 1)]
    seed: u64,
    /// Run sto's transactions without opacity
    #[arg(long)]
    no_opacity: bool,
    /// Report sto's aborts by cause, tracking-set sizes and clock writes. This slows the run
    #[arg(long)]
    stats: bool,
    /// Report the median, 99.9th percentile and worst time of a transaction. This slows the run
    #[arg(long)]
    latency: bool,
    /// The memory pages that the run may have
    #[arg(long, default_value = "small")]
    pages: Pages,
    /// Print the result as one line of JSON
    #[arg(long)]
    json: bool,
    /// The latencies of the timed parts so far, if they were asked for.
    #[arg(skip)]
    latencies: Arc<Mutex<Latencies>>,
}

impl Context {
    /// The default flags with this engine and thread count.
    pub fn new(engine: Engine, threads: usize) -> Self {
        Self {
            threads: Some(threads),
            engine,
            seed: 1,
            no_opacity: false,
            stats: false,
            latency: false,
            pages: Pages::default(),
            json: false,
            latencies: Arc::default(),
        }
    }

    /// These flags with the thread count of a workload's own flag, if that was given.
    pub fn with_threads(&self, threads: Option<usize>) -> Result<Self> {
        match (self.threads, threads) {
            (Some(common), Some(own)) if common != own => Err(Error::new(format!(
                "--threads asks for {common} threads and the workload's own flag for {own}"
            ))),
            _ => Ok(Self { threads: threads.or(self.threads), ..self.clone() }),
        }
    }

    /// These flags with the seed of a workload's own flag, if that was given.
    pub fn with_seed(&self, seed: Option<u64>) -> Self {
        Self { seed: seed.unwrap_or(self.seed), ..self.clone() }
    }

    /// Returns the engine if it is one of `supported` and suits the other flags. Call it before
    /// set-up, so that a refusal is immediate.
    pub fn require(&self, supported: &[Engine]) -> Result<Engine> {
        let engine = self.engine;
        let refusal = if !supported.contains(&engine) {
            let names: Vec<_> = supported.iter().map(Engine::to_string).collect();
            format!("cannot run this workload; choose from {}", names.join(", "))
        } else if engine == Engine::Seq && self.threads() > 1 {
            format!("runs on one thread, not {}", self.threads())
        } else if engine != Engine::Sto && self.no_opacity {
            "does not take --no-opacity, which applies to sto".to_owned()
        } else if engine != Engine::Sto && self.stats {
            "does not take --stats, which applies to sto".to_owned()
        } else {
            return Ok(engine);
        };
        Err(Error::new(format!("--engine {engine} {refusal}")))
    }

    /// The number of worker threads.
    pub fn threads(&self) -> usize {
        self.threads.unwrap_or(1)
    }

    /// What runs the transactions.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// The seed of the whole run.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// A generator for set-up, independent of every worker's.
    pub fn rng(&self) -> Rng {
        Rng::new(self.seed)
    }

    /// Whether sto's transactions are opaque.
    pub fn opaque(&self) -> bool {
        !self.no_opacity
    }

    /// Whether sto's diagnostics were asked for.
    pub fn stats(&self) -> bool {
        self.stats
    }

    /// The latencies of the timed parts so far, if they were asked for.
    pub(super) fn latencies(&self) -> Option<MutexGuard<'_, Latencies>> {
        self.latency.then(|| self.latencies.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Leaves all that has run so far out of `--stats` and `--latency`.
    pub(crate) fn forget_observations(&self) {
        if self.stats {
            sto_types::stats::reset();
        }
        if let Some(mut latencies) = self.latencies() {
            *latencies = Latencies::default();
        }
    }

    pub(crate) fn pages(&self) -> Pages {
        self.pages
    }

    /// Whether the result is to be printed as JSON.
    pub fn json(&self) -> bool {
        self.json
    }
}
