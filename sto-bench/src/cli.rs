//! The command line: parsing, dispatch and exit codes.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{ArgMatches, Args, FromArgMatches, Subcommand};

use crate::harness::{Context, Error, Record, Result};
use crate::{micro, stamp, wrapped};

#[derive(Debug, Subcommand)]
enum Workload {
    #[command(flatten)]
    Micro(micro::Command),
    #[command(flatten)]
    Stamp(stamp::Command),
    #[command(flatten)]
    Wrapped(wrapped::Command),
}

/// The whole command line, with the common flags added to every workload.
pub fn command() -> clap::Command {
    let common = Context::augment_args(clap::Command::new("common"));
    Workload::augment_subcommands(clap::Command::new("sto-bench"))
        .mut_subcommands(|workload| {
            let flags = common.get_arguments().cloned();
            workload.args(flags.map(|flag| flag.help_heading("Common options")))
        })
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
    let (_, flags) = matches.subcommand().expect("a subcommand is required");
    let context = Context::from_arg_matches(flags).map_err(Error::new)?;
    if context.stats() {
        sto_types::stats::reset();
    }
    let record = match workload {
        Workload::Micro(workload) => workload.run(&context),
        Workload::Stamp(workload) => workload.run(&context),
        Workload::Wrapped(workload) => workload.run(&context),
    }?;
    Ok((context, record))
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
