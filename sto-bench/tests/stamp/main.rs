//! The STAMP applications, run through the command line.

mod applications;
mod inputs;
mod limits;

use sto_bench::cli;
use sto_bench::harness::Record;

/// Runs a command whose arguments are separated by spaces, and requires its check to pass.
#[track_caller]
fn run(command: &str) -> Record {
    let record = cli::run(command.split(' ')).unwrap_or_else(|error| panic!("{command}: {error}"));
    assert!(record.verified, "{command}: {:?}", record.fault);
    record
}
