//! Every workload and variant, at a tiny size.

use std::collections::BTreeSet;

use sto_bench::harness::{Engine, Entry, Plan};
use sto_bench::{cli, suite};

const TRANSACTIONS: u64 = 200;

fn arguments(entry: &Entry, engine: Engine, threads: usize) -> Vec<String> {
    let length = if entry.timed { format!("--transactions {TRANSACTIONS}") } else { String::new() };
    let line = format!("{} --engine {engine} --threads {threads} --seed 1 {length}", entry.command);
    line.split_whitespace().map(str::to_owned).collect()
}

fn everything_verifies(threads: usize) {
    for entry in suite::entries(Plan::Tiny) {
        for &engine in entry.engines.iter().filter(|&&engine| engine != Engine::Seq || threads == 1)
        {
            let arguments = arguments(&entry, engine, threads);
            let record = cli::run(&arguments).unwrap_or_else(|e| panic!("{arguments:?}: {e}"));
            assert!(record.verified, "{arguments:?}: {:?}", record.fault);
            assert_eq!((record.engine, record.threads), (engine, threads));
            assert!(record.commits > 0, "{arguments:?}");
            assert!(!entry.timed || record.commits == TRANSACTIONS, "{arguments:?}");
        }
    }
}

#[test]
fn every_workload_verifies_on_one_thread() {
    everything_verifies(1);
}

#[test]
fn every_workload_verifies_on_two_threads() {
    everything_verifies(2);
}

#[test]
fn every_workload_verifies_on_eight_threads() {
    everything_verifies(8);
}

#[test]
fn the_tiny_plan_leaves_no_workload_out() {
    let entries = suite::entries(Plan::Tiny);
    let planned = entries.iter().map(Entry::workload).chain(["suite", "report"]);
    let command = cli::command();
    let offered = command.get_subcommands().map(clap::Command::get_name);
    assert_eq!(BTreeSet::from_iter(planned), BTreeSet::from_iter(offered));
}

#[test]
fn every_plan_has_valid_commands_and_no_two_rows_alike() {
    for plan in [Plan::Quick, Plan::Paper, Plan::Tiny] {
        let mut rows = BTreeSet::new();
        for entry in suite::entries(plan) {
            let words = arguments(&entry, Engine::Sto, 2);
            cli::command().no_binary_name(true).try_get_matches_from(words).unwrap();
            let relaxed = entry.variant.is_none() && entry.command.contains("--no-opacity");
            for engine in entry.engines {
                let Entry { experiment, variant, sweep, .. } = &entry;
                let row = format!("{experiment} {engine} {variant:?} {sweep:?} {relaxed}");
                assert!(rows.insert(row), "{plan:?} repeats {entry:?}");
            }
        }
    }
}
