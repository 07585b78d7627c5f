use serde_json::Value;
use sto_bench::harness::{Engine, Plan};
use sto_bench::stamp::entries;

use crate::run;

/// Results that are the same on every engine and datatype when one thread runs.
const RESULTS: &[&str] = &[
    "customers",
    "bookings",
    "billed",
    "units",
    "iterations",
    "mean_squared_distance",
    "routed",
    "path_cells",
    "unique_segments",
    "checksum",
    "packets",
    "found",
    "learned_edges",
    "learned_score",
];

fn results(command: &str) -> Vec<Value> {
    let record = run(command);
    let results: Vec<_> =
        RESULTS.iter().filter_map(|&name| record.fields.get(name).cloned()).collect();
    assert!(!results.is_empty(), "{command} has no results");
    results.into_iter().chain([record.commits.into()]).collect()
}

#[test]
fn every_engine_and_variant_gives_the_sequential_result_on_one_thread() {
    let entries = entries(Plan::Tiny);
    for entry in &entries {
        let plain = entries.iter().find(|other| other.experiment == entry.experiment).unwrap();
        let expected = results(&format!("{} --engine seq", plain.command));
        for engine in entry.engines {
            let command = format!("{} --engine {engine}", entry.command);
            assert_eq!(results(&command), expected, "{command}");
        }
    }
}

#[test]
fn every_engine_and_variant_verifies_on_two_and_eight_threads() {
    for entry in entries(Plan::Tiny) {
        for engine in entry.engines.iter().filter(|&&engine| engine != Engine::Seq) {
            for threads in [2, 8] {
                run(&format!("{} --engine {engine} --threads {threads}", entry.command));
            }
        }
    }
}

#[test]
fn every_form_of_vacation_survives_rows_that_come_and_go() {
    let maps = ["rbtree", "hash", "masstree"].map(|map| format!("--map {map}"));
    let variants = maps.iter().flat_map(|map| {
        ["", " --predicates", " --inline", " --boosted"].map(|flag| format!("{map}{flag}"))
    });
    let command = "vacation -n6 -q100 -u30 -r6 -t500";
    let expected = results(&format!("{command} --engine seq"));
    for variant in variants.chain(["--words".to_owned()]) {
        assert_eq!(results(&format!("{command} {variant}")), expected, "{variant}");
        run(&format!("{command} {variant} -c4"));
        run(&format!("{command} {variant} -c4 --no-opacity"));
    }
}

#[test]
fn the_larger_plans_are_valid_command_lines_for_every_application() {
    for plan in [Plan::Quick, Plan::Paper] {
        let mut experiments = Vec::new();
        for entry in entries(plan) {
            let parser = sto_bench::cli::command().no_binary_name(true);
            parser.try_get_matches_from(entry.command.split(' ')).unwrap();
            experiments.push(entry.experiment);
        }
        experiments.dedup();
        assert_eq!(experiments.len(), 7);
    }
}

#[test]
fn stamps_own_thread_flags_set_the_thread_count() {
    for command in [
        "vacation -r16 -t64 -c3",
        "kmeans -m2 -n2 --points 20 -p3",
        "labyrinth --width 8 --height 8 --paths 4 -t3",
        "genome -g64 -s16 -n256 -t3",
        "intruder -n16 -t3",
        "bayes -v4 -r64 -t3",
    ] {
        assert_eq!(run(&format!("{command} --engine mutex")).threads, 3, "{command}");
    }
}

#[test]
fn stamps_defaults_fill_in_only_the_flags_that_are_left_out() {
    let parameters = |command: &str, names: &[&str]| {
        let record = run(&format!("{command} --engine seq"));
        Vec::from_iter(names.iter().map(|&name| record.fields[name].as_i64().unwrap()))
    };
    let vacation = |flags| parameters(&format!("vacation -r9 {flags}"), &["queries", "user"]);
    assert_eq!(vacation("-t9"), [2, 98]);
    assert_eq!(vacation("-t9 --stamp-defaults"), [10, 80]);
    assert_eq!(vacation("-t9 -n3 --stamp-defaults"), [3, 80]);
    let names = ["parents", "parent_chance", "insert_penalty", "edges"];
    assert_eq!(parameters("bayes -v4 -r9", &names), [10, 40, 2, 9]);
    assert_eq!(parameters("bayes -v4 -r9 --stamp-defaults", &names), [4, 10, 1, -1]);
}

#[test]
fn intruder_on_words_verifies_without_opacity_and_tracks_far_more() {
    run("intruder -l64 -n64 --words -t4 --no-opacity");
    let reads = |flags: &str| {
        let command = format!("intruder -l64 -n64 --stats --json{flags}");
        let program = std::process::Command::new(env!("CARGO_BIN_EXE_sto-bench"))
            .args(command.split(' '))
            .output();
        let record: Value = serde_json::from_slice(&program.unwrap().stdout).unwrap();
        record["stats"]["mean_reads"].as_f64().unwrap()
    };
    assert!(reads(" --words") > 2.0 * reads(""));
}

/// The expected figures are what STAMP's sequential programs print.
#[test]
fn generated_inputs_give_the_results_that_stamp_gives() {
    let result = |command: &str, name: &str| {
        run(&format!("{command} --engine seq")).fields[name].as_f64().unwrap()
    };
    assert_eq!(result("labyrinth --width 32 --height 32 --depth 3 --paths 96", "routed"), 60.0);
    assert_eq!(result("intruder -a10 -l64 -n2048 -s1", "found"), 240.0);
    assert_eq!(result("genome -g4096 -s32 -n3000", "segments"), 3001.0);
    assert!(
        (result("bayes -v16 -r1024 -n10 -p40 -e0 -s1", "actual_score") + 8509.165).abs() < 0.01
    );
}

#[test]
fn the_seed_changes_the_generated_data() {
    for entry in entries(Plan::Tiny).iter().filter(|entry| entry.variant.is_none()) {
        let command = format!("{} --engine seq", entry.command.trim_end_matches(" -s1"));
        assert_ne!(results(&command), results(&format!("{command} --seed 2")), "{command}");
    }
}

#[test]
fn the_smallest_and_oddest_sizes_verify() {
    for command in [
        "vacation -n1 -q100 -u0 -r1 -t400",
        "vacation -n64 -q100 -u50 -r3 -t300",
        "vacation -n8 -q100 -u100 -r150 -t1",
        "kmeans -m3 -n1 --points 1 --dimensions 1",
        "kmeans -m17 -n17 -z -t0 --points 40 --dimensions 70",
        "labyrinth --width 1 --height 1 --depth 2 --paths 3",
        "labyrinth --width 9 --height 1 --depth 1 --paths 3",
        "labyrinth --width 12 --height 9 --depth 4 --paths 30 -b100 -x7 -y1 -z100",
        "genome -g2 -s2 -n1",
        "genome -g100 -s100 -n7",
        "intruder -a100 -l1 -n20",
        "intruder -a0 -l300 -n3",
        "bayes -v2 -r2",
        "bayes -v5 -r200 -p0 -i1000",
        "bayes -v8 -r100 -e-1 -i1 -q0.5",
        "bayes -v64 -r20 -e0 -q2",
    ] {
        for flags in [
            "--engine seq",
            "--engine mutex --threads 3",
            "--threads 3",
            "--threads 3 --no-opacity",
        ] {
            run(&format!("{command} {flags}"));
        }
    }
}
