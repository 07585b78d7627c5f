//! How a module lists its runs for `sto-bench suite`.

use super::Engine;

/// A set of runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Plan {
    /// The main workloads, in about a minute
    Quick,
    /// The experiments of the STO paper's evaluation, at its sizes
    Paper,
    /// Every workload and variant at a tiny size, to check that it verifies
    Tiny,
}

/// A command line that the suite runs on each engine and thread count.
///
/// Entries of one experiment are tabled and charted together. The suite compares runs by elapsed
/// time, unless the entry is [`timed`](Self::timed).
///
/// ```
/// use sto_bench::harness::{Engine, Entry};
///
/// let plain = Entry::new("vacation", "vacation -n2 -q90").engines(Engine::BASIC);
/// let boosted = Entry::new("vacation", "vacation -n2 -q90 --boosted").variant("boosted");
/// assert_eq!(plain.experiment, boosted.experiment);
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Entry {
    /// The name of the comparison that this entry is part of.
    pub experiment: String,
    /// What sets this entry apart from the experiment's others on the same engine.
    pub variant: Option<String>,
    /// The workload and its flags, separated by spaces, without `--engine` or `--threads`.
    pub command: String,
    /// The engines to run it on.
    pub engines: &'static [Engine],
    /// Whether the workload takes `--seconds`.
    pub timed: bool,
    /// The name and value of a parameter that the experiment sweeps.
    pub sweep: Option<(&'static str, u64)>,
}

impl Entry {
    /// An entry that runs a fixed amount of work on sto alone.
    pub fn new(experiment: impl Into<String>, command: impl Into<String>) -> Self {
        Self {
            experiment: experiment.into(),
            variant: None,
            command: command.into(),
            engines: &[Engine::Sto],
            timed: false,
            sweep: None,
        }
    }

    /// The subcommand that it runs.
    pub fn workload(&self) -> &str {
        self.command.split(' ').next().unwrap_or_default()
    }

    /// Runs it on these engines.
    #[must_use]
    pub fn engines(mut self, engines: &'static [Engine]) -> Self {
        self.engines = engines;
        self
    }

    /// Names it within its experiment.
    #[must_use]
    pub fn variant(mut self, name: impl Into<String>) -> Self {
        self.variant = Some(name.into());
        self
    }

    /// Says that the workload takes [`Length`](super::Length): the suite then supplies `--seconds`
    /// and compares commits a second.
    #[must_use]
    pub fn timed(mut self) -> Self {
        self.timed = true;
        self
    }

    /// Places it at `value` on the experiment's horizontal axis.
    #[must_use]
    pub fn sweep(mut self, parameter: &'static str, value: u64) -> Self {
        self.sweep = Some((parameter, value));
        self
    }
}
