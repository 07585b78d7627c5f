//! `sto-bench suite`.

use std::fs;

use crate::{bench, bench_in, scratch};

#[test]
fn a_saved_suite_reads_back_to_the_same_table_and_page() {
    let directory = scratch();
    let run =
        "suite --plan tiny --only transfer,kmeans --threads 1,2,3 --save a.jsonl --html a.html";
    let table = bench_in(&directory, run).success();
    assert_eq!(bench_in(&directory, "report a.jsonl --html b.html").success(), table);
    let page = fs::read_to_string(directory.join("a.html")).unwrap();
    assert_eq!(fs::read_to_string(directory.join("b.html")).unwrap(), page);
    assert_eq!(page.matches("<svg").count(), 2);
    assert!(table.contains("\ntransfer\n") && table.contains("\n  fast-stm "), "{table}");
}

#[test]
fn every_run_of_the_tiny_plan_verifies_in_a_process_of_its_own() {
    let records = bench("suite --plan tiny --threads 2 --no-stats --json").records();
    assert!(records.len() > 100 && records.iter().all(|run| run["verified"] == true));
}

#[test]
fn engines_take_turns_and_statistics_come_from_a_run_of_their_own() {
    let flags = "--engines sto,seq,mutex --threads 2 --repeats 2 --seconds 0.01 --json";
    let records = bench(&format!("suite --only transfer {flags}")).records();
    let runs = records.iter().map(|run| {
        let stats = if run["stats"].is_object() { " stats" } else { "" };
        format!("{} {}{stats}", run["engine"].as_str().unwrap(), run["threads"])
    });
    let expected = ["seq 1", "sto 2", "mutex 2", "mutex 2", "sto 2", "seq 1", "sto 2 stats"];
    assert_eq!(Vec::from_iter(runs), expected);
}

#[test]
fn the_list_shows_each_command() {
    let list = bench("suite --plan paper --only vacation-hi --list").success();
    assert!(list.contains("vacation -n4 -q1 -u90 -r184857 -t12194304"), "{list}");
}
