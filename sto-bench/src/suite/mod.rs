//! `suite`, which runs many workloads and compares them, and `report`, which reads saved runs.
//!
//! `schedule` lists the runs and makes them, `file` reads their records back, `summary` turns
//! records into medians and ratios, `verdict` picks the comparisons that sum them up, and `table`
//! and `html` show those.

mod chart;
mod file;
mod html;
mod progress;
mod schedule;
mod summary;
mod table;
mod verdict;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::thread;

use crate::cli::print;
use crate::harness::{Engine, Entry, Error, Pages, Plan, Record, Result, limits};
use crate::{micro, stamp, tpcc, wrapped};
use progress::Progress;
use summary::Summary;

/// The commands that are not workloads.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Run the workloads on every engine, and compare them in a table
    ///
    /// Each run is a process of its own. An experiment's engines take turns, so that a change in
    /// the machine's speed falls on all of them. The default plan takes about a minute.
    Suite(Suite),
    /// Print the table of saved runs, and draw their charts
    ///
    /// Reads the lines that `suite --save` writes, or that any workload prints with --json.
    Report(Report),
}

impl Command {
    /// Carries the command out, and returns whether every run passed its check.
    pub fn run(&self) -> Result<bool> {
        match self {
            Self::Suite(suite) => suite.run(),
            Self::Report(report) => report.run(),
        }
    }
}

/// The flags of `suite`.
#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Suite {
    /// The set of runs
    #[arg(long, default_value = "quick")]
    plan: Plan,
    /// Thread counts, such as 1,2,4,8 [default: 1 and the number of cores]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = limits::threads)]
    threads: Vec<usize>,
    /// Run only these experiments or workloads
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    only: Vec<String>,
    /// Run only these engines
    #[arg(long, alias = "engine", value_name = "E,...", value_delimiter = ',')]
    engines: Vec<Engine>,
    /// Runs behind each median [default: 3 for quick, 5 for paper, 1 for tiny]
    #[arg(long, value_name = "N", value_parser = limits::within(1..=1000_usize))]
    repeats: Option<usize>,
    /// Length of a timed run [default: 0.1 for quick, 1 for paper, 0.01 for tiny]
    #[arg(long, value_parser = limits::seconds)]
    seconds: Option<f64>,
    /// Seeds every run
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// Leave out the extra runs that measure sto's tracking sets
    #[arg(long)]
    no_stats: bool,
    /// Make one more run of each row, which measures the latency of its transactions
    #[arg(long)]
    latency: bool,
    /// The memory pages that every run may have
    #[arg(long, default_value = "small")]
    pages: Pages,
    /// Print the plan's experiments and commands, and run nothing
    #[arg(long, conflicts_with_all = ["save", "html", "json"])]
    list: bool,
    /// Write each run to this file as a line of JSON, as soon as it ends
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Write a self-contained report with charts to this file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Print each run as a line of JSON, in place of the table
    #[arg(long)]
    json: bool,
}

/// The flags of `report`.
#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Report {
    /// Files of JSON lines
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Write a self-contained report with charts to this file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

/// Every module's runs in `plan`.
pub fn entries(plan: Plan) -> Vec<Entry> {
    [micro::entries, wrapped::entries, stamp::entries, tpcc::entries]
        .iter()
        .flat_map(|entries| entries(plan))
        .collect()
}

impl Suite {
    fn run(&self) -> Result<bool> {
        let entries = self.entries()?;
        if self.list {
            return print(&table::plan(&entries)).map(|()| true);
        }
        let jobs = self.jobs(&entries);
        probe(self.save.as_deref(), &[])?;
        probe(self.html.as_deref(), self.save.as_slice())?;
        let create = |path| File::create(path).map(|file| (path, file)).map_err(unwritable(path));
        let mut saved = self.save.as_deref().map(create).transpose()?;

        let (mut summary, machine) = (Summary::default(), machine());
        let progress = Progress::new(jobs.len());
        for (done, job) in jobs.iter().enumerate() {
            progress.show(done, &job.to_string());
            let record = job.run()?.parameter("machine", &*machine);
            let record = record.parameter("version", env!("CARGO_PKG_VERSION"));
            let line = format!("{}\n", record.to_json());
            if let Some((path, file)) = &mut saved {
                file.write_all(line.as_bytes()).map_err(unwritable(path))?;
            }
            if self.json {
                progress.clear();
                print(&line)?;
            }
            summary.add(&record).map_err(Error::new)?;
        }
        drop(progress);
        publish(&summary, !self.json, self.html.as_deref())
    }
}

impl Report {
    fn run(&self) -> Result<bool> {
        let mut summary = Summary::default();
        for path in &self.files {
            file::read(path, |record: Record| summary.add(&record))?;
        }
        probe(self.html.as_deref(), &self.files)?;
        publish(&summary, true, self.html.as_deref())
    }
}

fn publish(summary: &Summary, table: bool, html: Option<&Path>) -> Result<bool> {
    if table {
        print(&table::render(summary))?;
    }
    if let Some(path) = html {
        fs::write(path, html::render(summary)?).map_err(unwritable(path))?;
    }
    let faults = summary.faults();
    faults.iter().for_each(|fault| eprintln!("error: {}", table::printable(fault)));
    Ok(faults.is_empty())
}

/// Refuses an output that cannot be written, or that is one of `results`, before any time is spent.
fn probe(output: Option<&Path>, results: &[PathBuf]) -> Result<()> {
    let Some(path) = output else { return Ok(()) };
    File::options().append(true).create(true).open(path).map_err(unwritable(path))?;
    let place = path.canonicalize().ok();
    if place.is_some() && results.iter().any(|other| other.canonicalize().ok() == place) {
        return Err(Error::in_file(path, "--html would overwrite the file of results"));
    }
    Ok(())
}

fn unwritable(path: &Path) -> impl FnOnce(std::io::Error) -> Error {
    move |cause| Error::in_file(path, format!("cannot write the file: {cause}"))
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// The processor, where the system names it, and the cores that this process may use.
fn machine() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let model = model.map_or(std::env::consts::ARCH, |(_, name)| name.trim());
    let build = if cfg!(debug_assertions) { ", debug build" } else { "" };
    format!("{model}, {}, {}{build}", table::counted(cores(), "core"), std::env::consts::OS)
}
