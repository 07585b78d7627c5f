//! Groups records into experiments and rows, and works out medians and ratios.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use serde::Deserialize;
use serde_json::Value;

use super::table::counted;
use crate::harness::{Engine, Record};

/// The optional fields that say where a record belongs.
#[derive(Deserialize)]
struct Labels {
    experiment: Option<String>,
    variant: Option<String>,
    sweep: Option<Sweep>,
    command: Option<String>,
    #[serde(default)]
    measure: Measure,
    opaque: Option<bool>,
    machine: Option<String>,
    version: Option<String>,
    stats: Option<Stats>,
    latency: Option<Latency>,
    reporter: Option<Scanning>,
    bytes_per_entry: Option<f64>,
    late_growth_percent: Option<f64>,
}

#[derive(Deserialize)]
struct Sweep {
    parameter: String,
    value: u64,
}

/// What runs are compared by.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Measure {
    /// Commits a second.
    #[default]
    Throughput,
    /// The time that a fixed amount of work took.
    Seconds,
}

/// The part of a `--stats` run that the table shows.
#[derive(Clone, Copy, Deserialize)]
pub(super) struct Stats {
    pub(super) mean_reads: f64,
    pub(super) mean_items: f64,
    pub(super) largest_set: u64,
    pub(super) clock_writes_per_commit: Option<f64>,
    pub(super) shared_writes_per_commit: Option<f64>,
}

/// What a `--latency` run measured, in nanoseconds.
#[derive(Clone, Copy, Deserialize)]
pub(super) struct Latency {
    pub(super) median_ns: f64,
    pub(super) p999_ns: f64,
    pub(super) worst_ns: f64,
}

/// The part of a `reporter` run that the table shows.
#[derive(Clone, Copy, Deserialize)]
pub(super) struct Scanning {
    pub(super) writer_share: f64,
    pub(super) longest_stall_ms: f64,
    pub(super) scan_rate: f64,
    pub(super) most_scan_attempts: u64,
}

#[derive(Default)]
pub(super) struct Summary {
    pub(super) experiments: Vec<Experiment>,
    by_name: HashMap<String, usize>,
    /// The releases and machines that made the runs.
    pub(super) origins: Vec<String>,
}

pub(super) struct Experiment {
    pub(super) name: String,
    pub(super) measure: Measure,
    /// The parameter that it sweeps.
    pub(super) sweep: Option<String>,
    /// In the order in which they first ran.
    pub(super) series: Vec<Series>,
    pub(super) rows: BTreeMap<Place, Row>,
}

/// An engine, with a variant's name if it has several.
pub(super) struct Series {
    pub(super) engine: Engine,
    pub(super) variant: Option<String>,
    pub(super) name: String,
}

/// Which row of an experiment. Rows are shown in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub(super) swept: Option<u64>,
    pub(super) threads: usize,
    pub(super) series: usize,
}

#[derive(Default)]
pub(super) struct Row {
    /// The measure of each run that verified, in ascending order.
    samples: Vec<f64>,
    commits: f64,
    aborts: f64,
    pub(super) stats: Option<Stats>,
    pub(super) latency: Option<Latency>,
    /// The results of each run of a `reporter` row.
    scanning: Vec<Scanning>,
    /// The worst figures of a `memory` row.
    pub(super) bytes_per_entry: Option<f64>,
    pub(super) late_growth_percent: Option<f64>,
    pub(super) fault: Option<String>,
    pub(super) command: Option<String>,
    origin: Option<String>,
}

/// The least, the median and the greatest of a row's runs.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) low: f64,
    pub(super) median: f64,
    pub(super) high: f64,
}

impl Span {
    pub(super) fn map(self, convert: impl Fn(f64) -> f64) -> Self {
        Self { low: convert(self.low), median: convert(self.median), high: convert(self.high) }
    }
}

impl Summary {
    /// Refuses a record that would share a median with runs of something else.
    pub(super) fn add(&mut self, record: &Record) -> Result<(), String> {
        let labels: Labels = serde_path_to_error::deserialize(Value::Object(record.fields.clone()))
            .map_err(|cause| cause.to_string())?;
        let origin = labels.machine.as_ref().map(|machine| match &labels.version {
            Some(version) => format!("sto-bench {version} on {machine}"),
            None => machine.clone(),
        });
        if let Some(origin) = origin.as_ref().filter(|origin| !self.origins.contains(origin)) {
            self.origins.push(origin.clone());
        }
        let experiment = self.experiment(record, &labels);
        let place = Place {
            swept: labels.sweep.as_ref().map(|sweep| sweep.value),
            threads: record.threads,
            series: experiment.series(record, &labels),
        };
        if !record.verified {
            let fault = record.fault.as_deref().unwrap_or("no reason was recorded");
            experiment.rows.entry(place).or_default().fault = Some(fault.to_owned());
            return Ok(());
        }
        if experiment.rows.values().all(|row| row.samples.is_empty()) {
            experiment.measure = labels.measure;
        }
        let row = experiment.rows.entry(place).or_default();
        if row.samples.is_empty() && row.stats.is_none() && row.latency.is_none() {
            (row.command, row.origin) = (labels.command.clone(), origin.clone());
        }
        let difference = if row.command != labels.command || experiment.measure != labels.measure {
            "with other flags"
        } else if row.origin != origin {
            "on another machine or release"
        } else {
            row.add(record, &labels);
            return Ok(());
        };
        Err(format!(
            "earlier runs of {:?} were made {difference}; report them apart",
            experiment.name
        ))
    }

    fn experiment(&mut self, record: &Record, labels: &Labels) -> &mut Experiment {
        let name = labels.experiment.as_ref().or(labels.command.as_ref());
        let name = name.unwrap_or(&record.workload);
        let at = *self.by_name.entry_ref(name).or_insert(self.experiments.len());
        if at == self.experiments.len() {
            self.experiments.push(Experiment {
                name: name.clone(),
                measure: labels.measure,
                sweep: labels.sweep.as_ref().map(|sweep| sweep.parameter.clone()),
                series: Vec::new(),
                rows: BTreeMap::new(),
            });
        }
        &mut self.experiments[at]
    }

    /// A sentence for each row with a run that failed.
    pub(super) fn faults(&self) -> Vec<String> {
        let mut faults = Vec::new();
        for Experiment { name, series, rows, .. } in &self.experiments {
            faults.extend(rows.iter().filter_map(|(place, row)| {
                let (series, threads) =
                    (&series[place.series].name, counted(place.threads, "thread"));
                Some(format!("{name} on {series}, {threads}, failed: {}", row.fault.as_ref()?))
            }));
        }
        faults
    }
}

impl Experiment {
    fn series(&mut self, record: &Record, labels: &Labels) -> usize {
        let engine = record.engine;
        let name = match (&labels.variant, labels.opaque) {
            (Some(variant), _) => format!("{engine} ({variant})"),
            (None, Some(false)) => format!("{engine} (not opaque)"),
            (None, _) => engine.to_string(),
        };
        self.series.iter().position(|series| series.name == name).unwrap_or_else(|| {
            self.series.push(Series { engine, variant: labels.variant.clone(), name });
            self.series.len() - 1
        })
    }

    /// How many times faster the first `sto` series is than the row at `place`.
    pub(super) fn lead_of_sto(&self, place: Place) -> Option<f64> {
        let series = self.first_of(Engine::Sto).filter(|&series| series != place.series)?;
        self.ratio(Place { series, ..place }, place)
    }

    /// How many times faster the row at `place` is than the first `seq` series.
    pub(super) fn speedup(&self, place: Place) -> Option<f64> {
        let series = self.first_of(Engine::Seq).filter(|&series| series != place.series)?;
        self.ratio(place, Place { series, threads: 1, ..place })
    }

    /// `name`, with the value of the swept parameter at `place` if there is one.
    pub(super) fn with_sweep(&self, name: &str, place: Place) -> String {
        match (&self.sweep, place.swept) {
            (Some(parameter), Some(value)) => format!("{name}, {parameter} {value}"),
            _ => name.to_owned(),
        }
    }

    pub(super) fn find(&self, engine: Engine, variant: &Option<String>) -> Option<usize> {
        self.series.iter().position(|series| series.engine == engine && series.variant == *variant)
    }

    pub(super) fn first_of(&self, engine: Engine) -> Option<usize> {
        self.series.iter().position(|series| series.engine == engine)
    }

    pub(super) fn ratio(&self, faster: Place, slower: Place) -> Option<f64> {
        let median = |place| Some(self.rows.get(&place)?.span()?.median);
        let ratio = match self.measure {
            Measure::Throughput => median(faster)? / median(slower)?,
            Measure::Seconds => median(slower)? / median(faster)?,
        };
        ratio.is_finite().then_some(ratio)
    }
}

impl Row {
    fn add(&mut self, record: &Record, labels: &Labels) {
        if labels.stats.is_some() || labels.latency.is_some() {
            self.stats = labels.stats.or(self.stats);
            self.latency = labels.latency.or(self.latency);
            return;
        }
        self.scanning.extend(labels.reporter);
        let sample = match labels.measure {
            Measure::Throughput => record.throughput(),
            Measure::Seconds => record.seconds,
        };
        self.samples.insert(self.samples.partition_point(|&other| other < sample), sample);
        let worse = |old: Option<f64>, new| old.into_iter().chain(new).reduce(f64::max);
        self.bytes_per_entry = worse(self.bytes_per_entry, labels.bytes_per_entry);
        self.late_growth_percent = worse(self.late_growth_percent, labels.late_growth_percent);
        self.commits += record.commits as f64;
        self.aborts += record.aborts as f64;
    }

    /// A row with a failed run has no figure: its speed would be that of a wrong program.
    pub(super) fn span(&self) -> Option<Span> {
        let samples = Some(&self.samples).filter(|_| self.fault.is_none())?;
        let (&low, &high) = (samples.first()?, samples.last()?);
        Some(Span { low, median: median(samples)?, high })
    }

    /// The median rates of a `reporter` row, with the worst stall and attempts of any run.
    pub(super) fn scanning(&self) -> Option<Scanning> {
        let runs = Some(&self.scanning).filter(|_| self.fault.is_none())?;
        let sorted = |figure: fn(&Scanning) -> f64| {
            let mut figures = Vec::from_iter(runs.iter().map(figure));
            figures.sort_by(f64::total_cmp);
            figures
        };
        Some(Scanning {
            writer_share: median(&sorted(|run| run.writer_share))?,
            longest_stall_ms: sorted(|run| run.longest_stall_ms).pop()?,
            scan_rate: median(&sorted(|run| run.scan_rate))?,
            most_scan_attempts: runs.iter().map(|run| run.most_scan_attempts).max()?,
        })
    }

    pub(super) fn runs(&self) -> usize {
        self.samples.len()
    }

    /// The share of attempts that aborted, over all the runs.
    pub(super) fn abort_rate(&self) -> f64 {
        self.aborts / (self.commits + self.aborts).max(1.0)
    }
}

fn median(ascending: &[f64]) -> Option<f64> {
    let upper = *ascending.get(ascending.len() / 2)?;
    Some(ascending[(ascending.len() - 1) / 2].midpoint(upper))
}
