//! The flags that workloads share, their help, and their refusals.

use serde_json::json;
use sto_bench::cli;

use crate::bench;

#[test]
fn json_is_one_line_with_the_fixed_fields_and_the_parameters() {
    let records = bench("array --size 50 --ops 4 --transactions 30 --seed 9 --json").records();
    let [record] = &records[..] else { panic!("{records:?}") };
    let expected = json!({
        "format": 1, "workload": "array", "engine": "sto", "threads": 1, "commits": 30, "aborts": 0,
        "verified": true, "seed": 9, "opaque": true, "size": 50, "ops": 4,
        "command": "array --size 50 --ops 4", "measure": "throughput",
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&record[field], value, "{field}");
    }
    assert!(record["seconds"].as_f64().unwrap() > 0.0);
}

#[test]
fn stats_cover_the_timed_part_and_account_for_every_abort() {
    let record =
        &bench("counter --datatype box --threads 4 --seconds 0.1 --stats --json").records()[0];
    let stats = &record["stats"];
    let causes = stats["aborts_by_cause"].as_object().unwrap().values();
    assert_eq!(record["aborts"], causes.map(|count| count.as_u64().unwrap()).sum::<u64>());
    assert_eq!((&stats["mean_items"], &stats["largest_set"]), (&json!(1.0), &json!(2)));
}

#[test]
fn only_opaque_runs_write_the_clock() {
    let clock_writes = |flags: &str| {
        let record = &bench(&format!("transfer --size 2 --transactions 99 {flags}")).records()[0];
        record["stats"]["clock_writes_per_commit"].as_f64().unwrap()
    };
    assert!(clock_writes("--json --stats") > 0.0);
    assert_eq!(clock_writes("--json --stats --no-opacity"), 0.0);
}

#[test]
fn latency_has_a_sample_for_each_timed_transaction_on_every_kind_of_engine() {
    for command in [
        "transfer --engine sto",
        "transfer --engine mutex",
        "transfer --engine ordered-locks",
        "transfer --engine fast-stm",
        "single --size 9 --engine papaya",
        "reporter --size 9",
        "vacation -r9",
    ] {
        let flags = "--threads 2 --transactions 50 --latency --json";
        let latency = &bench(&format!("{command} {flags}")).records()[0]["latency"];
        let figures = ["median_ns", "p999_ns", "worst_ns"].map(|it| latency[it].as_u64().unwrap());
        assert!(latency["samples"] == 50 && figures.is_sorted(), "{command}: {latency}");
    }
    assert!(bench("transfer --transactions 1 --json").records()[0].get("latency").is_none());
}

#[test]
fn threads_that_update_private_integers_never_conflict() {
    let record = &bench("private --threads 3 --transactions 300 --stats --json").records()[0];
    assert_eq!((&record["aborts"], &record["stats"]["mean_items"]), (&json!(0), &json!(12.0)));
    assert!(record["stats"]["clock_writes_per_commit"].is_f64());
}

#[test]
fn runs_with_other_pages_do_not_share_a_command() {
    let command = |flags: &str| {
        bench(&format!("transfer --transactions 1 --json{flags}")).records()[0]["command"].clone()
    };
    assert_eq!([command(""), command(" --pages small")], ["transfer"; 2]);
    assert_eq!(command(" --pages system"), "transfer --pages system");
}

#[test]
fn every_command_and_flag_has_help() {
    cli::command().debug_assert();
    for command in cli::command().get_subcommands() {
        let (name, about) = (command.get_name(), command.get_about().expect("a summary"));
        let help = bench(&format!("{name} --help")).success();
        assert!(help.starts_with(&about.to_string()), "{name}: {help}");
        assert!(command.get_long_about().is_some(), "{name} has only a summary");
        for flag in command.get_arguments() {
            assert!(flag.get_help().is_some(), "{name} {flag}");
        }
    }
}

#[test]
fn a_bad_flag_is_refused_by_name() {
    for (arguments, cause) in [
        ("transfer --threads 0", "--threads"),
        ("transfer --threads -1", "--threads"),
        ("transfer --threads 1025", "from 1 to 1024"),
        ("transfer --size 0", "--size"),
        ("transfer --seconds NaN", "--seconds"),
        ("transfer --seconds 1 --transactions 1", "--transactions"),
        ("transfer --engine seq --threads 2", "--engine seq runs on one thread"),
        ("transfer --engine mutex --stats", "--stats"),
        ("transfer --engine stm --no-opacity", "--no-opacity"),
        ("counter --engine mutex --datatype box", "--datatype"),
        ("array --writes 101", "--writes"),
        ("array --size 100000001", "from 1 to 100000000"),
        ("array --ops 0", "--ops"),
        ("hash --inserts 60 --removes 41", "add up to 101%"),
        ("hash --skew 1", "--skew"),
        ("rbtree --engine stm", "choose from sto, seq, mutex"),
        ("single --no-opacity", "--no-opacity"),
        ("hash --engine dashmap", "cannot run this workload"),
        ("memory --engine mutex", "choose from sto"),
        ("tpcc --warehouses 0", "--warehouses"),
        ("tpcc --engine mutex --tables hash", "--tables"),
        ("suite --threads 1,0", "--threads"),
        ("suite --repeats 0", "--repeats"),
        ("suite --only nothing", "\"nothing\""),
        ("suite --only vacation --engines stm", "--engines"),
        ("suite --save missing/runs.jsonl", "missing/runs.jsonl: cannot write"),
        ("suite --html missing/report.html", "missing/report.html: cannot write"),
    ] {
        bench(arguments).refused(cause);
    }
}
