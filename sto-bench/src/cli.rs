//! The command line: parsing, dispatch and exit codes.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, FromArgMatches, Subcommand};

use crate::harness::{Context, Error, Pages, Record, Result};
use crate::{micro, stamp, suite, tpcc, wrapped};

#[derive(Debug, Subcommand)]
enum Workload {
    #[command(flatten)]
    Micro(micro::Command),
    #[command(flatten)]
    Stamp(stamp::Command),
    /// TPC-C: a wholesaler's orders, payments and deliveries, in the standard mix
    ///
    /// Nine tables and two secondary indexes, with the specification's population. One new order in
    /// a hundred rolls back. The check is the specification's twelve consistency conditions, and
    /// that the indexes, the stock and the terminals' own tally agree with the tables.
    Tpcc(tpcc::Command),
    #[command(flatten)]
    Wrapped(wrapped::Command),
}

/// The whole command line, with the common flags added to every workload.
pub fn command() -> clap::Command {
    let common = Context::augment_args(clap::Command::new("common"));
    let commands = suite::Command::augment_subcommands(clap::Command::new("sto-bench"));
    Workload::augment_subcommands(commands)
        .mut_subcommands(|workload| {
            if suite::Command::has_subcommand(workload.get_name()) {
                return workload;
            }
            let flags = common.get_arguments().cloned();
            workload.args(flags.map(|flag| flag.help_heading("Common options")))
        })
        // A negative number then reaches its flag's parser, whose refusal names the flag.
        .mut_subcommands(|command| command.allow_negative_numbers(true))
        .version(env!("CARGO_PKG_VERSION"))
        .about("Benchmarks for STO. Every run checks its own result.")
        .long_about(None)
        .subcommand_required(true)
        .arg_required_else_help(true)
}

/// Runs one workload in this process, from its arguments without the program's name.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Result<Record> {
    let arguments = arguments.into_iter().map(Into::<OsString>::into);
    let matches = command().no_binary_name(true).try_get_matches_from(arguments);
    run_workload(&matches.map_err(Error::new)?).map(|(_, record)| record)
}

fn run_workload(matches: &ArgMatches) -> Result<(Context, Record)> {
    let workload = Workload::from_arg_matches(matches).map_err(Error::new)?;
    let (name, flags) = matches.subcommand().expect("a subcommand is required");
    let context = Context::from_arg_matches(flags).map_err(Error::new)?;
    context.forget_observations();
    let pages = context.pages().apply();
    let record = match workload {
        Workload::Micro(workload) => workload.run(&context),
        Workload::Stamp(workload) => workload.run(&context),
        Workload::Tpcc(workload) => workload.run(&context),
        Workload::Wrapped(workload) => workload.run(&context),
    }?;
    let measure = if is_timed(flags) { "throughput" } else { "seconds" };
    let mut command = spelled(name, flags);
    if context.pages() != Pages::default() {
        command += &format!(" --pages {}", context.pages().name());
    }
    let record = record.parameter("pages", pages.name()).parameter("command", command);
    Ok((context, record.parameter("measure", measure)))
}

/// Whether the workload could go on for ever, and so takes [`Length`](crate::harness::Length).
fn is_timed(flags: &ArgMatches) -> bool {
    flags.ids().any(|id| id == "seconds")
}

/// The workload and those of its own flags that were given, in one spelling and order, so that
/// `report` can tell which runs did the same work. A run's length and threads are not part of that.
fn spelled(name: &str, given: &ArgMatches) -> String {
    let workloads = Workload::augment_subcommands(clap::Command::new("workloads"));
    let mut words = vec![name.to_owned()];
    for flag in workloads.find_subcommand(name).into_iter().flat_map(clap::Command::get_arguments) {
        let id = flag.get_id().as_str();
        if given.value_source(id) != Some(ValueSource::CommandLine)
            || ["seconds", "threads"].contains(&id)
            || (id == "transactions" && is_timed(given))
        {
            continue;
        }
        let values = given.get_raw(id).into_iter().flatten().map(|value| value.to_string_lossy());
        let value = flag.get_action().takes_values().then(|| Vec::from_iter(values).join(","));
        let short = flag.get_short().map(|short| format!("-{short}"));
        words.extend(short.or_else(|| Some(format!("--{}", flag.get_long()?))));
        words.extend(value);
    }
    words.join(" ")
}

/// Runs the process's command line. Exits with 1 if a check fails, and 2 if no run could be made.
pub fn main() -> ExitCode {
    match execute(&command().get_matches()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(1),
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

fn execute(matches: &ArgMatches) -> Result<bool> {
    if matches.subcommand_name().is_some_and(suite::Command::has_subcommand) {
        return suite::Command::from_arg_matches(matches).map_err(Error::new)?.run();
    }
    let (context, record) = run_workload(matches)?;
    if context.json() {
        print(&format!("{}\n", record.to_json()))?;
    } else {
        print(&record.to_string())?;
    }
    if let Some(fault) = &record.fault {
        eprintln!("error: {} failed its check: {fault}", record.workload);
    }
    Ok(record.verified)
}

/// Writes to standard output. A reader that has left, as `head` does, is not an error.
pub(crate) fn print(text: &str) -> Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write the result: {cause}")))
        }
        _ => Ok(()),
    }
}
