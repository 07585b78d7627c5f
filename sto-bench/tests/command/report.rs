//! `sto-bench report`, and the format of the result file.

use std::fs;

use serde_json::{Value, json};

use crate::{Output, bench, bench_in, scratch};

/// Written by release 0.1.0. Every later release must read it, so it is never regenerated.
const FORMAT_1: &str = include_str!("data/format-1.jsonl");

fn report(contents: impl AsRef<[u8]>) -> Output {
    report_and_page(contents).0
}

fn report_and_page(contents: impl AsRef<[u8]>) -> (Output, String) {
    let directory = scratch();
    fs::write(directory.join("runs.jsonl"), contents).unwrap();
    let output = bench_in(&directory, "report runs.jsonl --html page.html");
    (output, fs::read_to_string(directory.join("page.html")).unwrap_or_default())
}

/// A line with only the required fields, and then `changes`.
fn line(changes: Value) -> String {
    let mut run = json!({
        "format": 1, "workload": "w", "engine": "sto", "threads": 1, "seconds": 1.0,
        "commits": 1000, "aborts": 0, "verified": true,
    });
    run.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    format!("{run}\n")
}

#[track_caller]
fn assert_rows(table: &str, rows: &[&str]) {
    let found =
        Vec::from_iter(table.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")));
    for row in rows {
        assert!(found.iter().any(|found| found == row), "no row {row:?} in\n{table}");
    }
}

#[test]
fn a_file_from_the_first_release_still_opens() {
    let rows = [
        "sto-bench 0.1.0 on AMD EPYC, 2 cores, linux",
        "sto 2 7.74M/s 102% 0.12% 2.0 2.0 4",
        "fast-stm 2 2.55M/s 108% 0.15% 3.03x",
        "mutex 2 0.0553 s 12% 0.00% 1.21x",
        "sto (not opaque), ops 512 2 1.45k/s 14% 5.26% 0.669x",
        "sto 1 15.8M/s 0.00%",
    ];
    assert_rows(&report(FORMAT_1).success(), &rows);
}

#[test]
fn the_table_has_medians_spread_abort_rates_and_ratios() {
    let stats = json!({ "mean_reads": 2.5, "mean_items": 1.0, "largest_set": 7 });
    let runs = [
        json!({ "threads": 2, "commits": 9000, "aborts": 1000 }),
        json!({ "threads": 2, "commits": 3000, "aborts": 1000 }),
        json!({ "threads": 2, "commits": 6000 }),
        json!({ "threads": 2, "commits": 1, "stats": stats }),
        json!({ "threads": 2, "commits": 1000, "engine": "mutex" }),
        json!({ "threads": 2, "commits": 2000, "engine": "mutex" }),
        json!({ "commits": 3000, "engine": "seq" }),
        json!({ "workload": "fixed", "measure": "seconds", "seconds": 0.5 }),
        json!({ "workload": "fixed", "measure": "seconds", "seconds": 1.5, "engine": "mutex" }),
    ];
    let rows = [
        "sto 2 6.00k/s 100% 10.00% 2.00x 2.5 1.0 7",
        "mutex 2 1.50k/s 67% 0.00% 4.00x 0.500x",
        "mutex 1 1.50 s 0.00% 3.00x",
    ];
    assert_rows(&report(runs.map(line).concat()).success(), &rows);
}

#[test]
fn latency_and_scans_have_columns_and_a_latency_run_gives_no_speed() {
    let latency = json!({ "median_ns": 40, "p999_ns": 1500, "worst_ns": 2_000_000 });
    let scans = |share: f64, stall: f64, attempts: u64| {
        json!({ "workload": "reporter", "reporter": {
            "writer_share": share, "longest_stall_ms": stall, "scan_rate": 8.0,
            "most_scan_attempts": attempts,
        }})
    };
    let runs = [
        json!({}),
        json!({ "commits": 1, "latency": latency }),
        scans(0.5, 90.0, 2),
        scans(0.7, 3.0, 17),
    ];
    let rows = [
        "sto 1 1.00k/s 0.00% 40.0 ns 1.50 us 2.00 ms",
        "sto 1 1.00k/s 0% 0.00% 60.0% 90.0 ms 8.00 17",
    ];
    assert_rows(&report(runs.map(line).concat()).success(), &rows);
}

#[test]
fn writes_to_shared_lines_have_a_table_of_their_own() {
    let stats = json!({
        "mean_reads": 12.0, "mean_items": 12.0, "largest_set": 24,
        "clock_writes_per_commit": 0.81, "shared_writes_per_commit": 0.002,
    });
    let (output, page) = report_and_page(line(json!({ "threads": 2, "stats": stats })));
    assert_rows(&output.success(), &["w sto 2 0.8100 0.0020"]);
    assert!(page.contains("<td>0.8100</td><td>0.0020</td>"));
}

#[test]
fn the_summary_ends_the_table_and_begins_the_page_with_wins_and_losses_alike() {
    let run = |workload: &str, engine: &str, threads: u32, commits: u32| json!({ "workload": workload, "engine": engine, "threads": threads, "commits": commits });
    let hash = |mut run: Value| {
        run["variant"] = "hash".into();
        run
    };
    let runs = [
        run("won", "sto", 1, 1),
        run("won", "mutex", 1, 9000),
        run("won", "sto", 2, 6000),
        run("won", "stm", 2, 1000),
        run("won", "mutex", 2, 3000),
        run("won", "seq", 1, 12_000),
        hash(run("won", "sto", 2, 8000)),
        hash(run("won", "mutex", 2, 10_000)),
        json!({ "workload": "lost", "measure": "seconds", "seconds": 2.0 }),
        json!({ "workload": "lost", "measure": "seconds", "seconds": 0.5, "engine": "papaya" }),
        run("close", "sto", 2, 900),
        run("close", "sto", 2, 1300),
        run("close", "rwlock", 2, 1000),
        run("alone", "sto", 2, 1000),
    ];
    let (output, page) = report_and_page(runs.map(line).concat());
    let table = output.success();
    let summary = table.split_once("\nsummary\n").unwrap().1;
    let sentence = "Of 4 comparisons with the best alternative that ran, sto is faster in 1, \
                    slower in 2, and level within the spread in 1.";
    let rows = [
        "won 2 mutex 2.00x faster 0.500x",
        "won (hash) 2 mutex 0.800x slower",
        "lost 1 papaya 0.250x slower",
        "close 2 rwlock 1.10x level",
        sentence,
    ];
    assert_rows(summary, &rows);
    assert_eq!(summary.lines().count(), 1 + rows.len());
    assert!(page.find(sentence).unwrap() < page.find("<nav>").unwrap());
}

#[test]
fn a_memory_row_shows_its_worst_figures() {
    let runs = [(50.0, 1.5), (54.2, -2.0)].map(|(bytes, growth)| {
        line(json!({ "bytes_per_entry": bytes, "late_growth_percent": growth }))
    });
    assert_rows(&report(runs.concat()).success(), &["sto 1 1.00k/s 0% 0.00% 54.2 1.5%"]);
}

#[test]
fn single_runs_with_other_flags_do_not_share_a_median() {
    let runs = ["--ops 2", "--ops=2", "--ops 3", "--ops 3 --no-opacity"]
        .map(|flags| bench(&format!("array {flags} --size 9 --transactions 9 --json")).success());
    let table = report(runs.concat()).success();
    assert_rows(&table, &["array --size 9 --ops 2", "array --size 9 --ops 3"]);
    assert_eq!(table.lines().filter(|line| line.starts_with("  sto ")).count(), 3, "{table}");
}

#[test]
fn a_failed_run_has_no_figure_and_fails_the_report() {
    let runs = line(json!({})) + &line(json!({ "verified": false, "fault": "lost an update" }));
    let (output, page) = report_and_page(runs);
    assert_eq!(output.code, Some(1));
    assert_rows(&output.stdout, &["sto 1 FAILED"]);
    assert_eq!(output.stderr, "error: w on sto, 1 thread, failed: lost an update\n");
    assert!(page.contains("lost an update") && !page.contains("Every run passed"));
}

#[test]
fn names_stay_text_in_the_page_and_on_the_terminal() {
    let name = "</svg><script>alert('\"&')</script>\x1b[2J";
    let named = json!({
        "experiment": name, "variant": name, "command": name, "machine": name, "version": name,
        "sweep": { "parameter": name, "value": 1 },
    });
    let failed = json!({ "workload": name, "verified": false, "fault": name });
    let (output, page) = report_and_page(line(named) + &line(failed));
    assert!(page.contains("&lt;/svg&gt;&lt;script&gt;alert(&#39;&quot;&amp;&#39;)"));
    assert!(!page.contains("<script") && page.matches("</svg>").count() == 1);
    assert!(![page, output.stdout, output.stderr].concat().contains('\x1b'));
}

#[test]
fn runs_that_committed_nothing_or_very_much_are_drawn() {
    let most =
        json!({ "workload": "most", "commits": u64::MAX, "aborts": u64::MAX, "seconds": 1e-9 });
    let runs = [json!({ "commits": 0 }), json!({ "commits": 0, "engine": "seq" }), most];
    let (output, page) = report_and_page(runs.map(line).concat());
    assert!(!(output.success() + &page).contains("NaN"));
    assert_eq!(page.matches("<svg").count(), 2);
}

#[test]
fn encodings_and_layouts_change_nothing() {
    let expected = report(FORMAT_1).success();
    let runs = Vec::from_iter(FORMAT_1.lines().map(|line| line.parse::<Value>().unwrap()));
    let utf16 = format!("\u{feff}{FORMAT_1}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        format!("\u{feff}{FORMAT_1}"),
        FORMAT_1.replace('\n', "\r\n\r\n"),
        FORMAT_1.replace(":1,", ":1.0,").replace(":512}", ":5.12e2}"),
        FORMAT_1.trim_end().to_owned(),
        runs.iter().map(|run| format!("{run:#}\n")).collect(),
        format!("{:#}", Value::from(runs)),
    ];
    for contents in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        assert_eq!(report(contents).success(), expected);
    }
}

#[test]
fn a_bad_record_is_refused_with_its_line() {
    let good = line(json!({}));
    for (second, cause) in [
        (good[..40].to_owned(), "the record is cut short"),
        (good[..40].to_owned() + "\n" + &good, "the record is cut short"),
        ("transfer on sto\n".to_owned(), "this is not JSON"),
        ("{}".to_owned(), "this is not a run of sto-bench"),
        (line(json!({ "format": 2 })), "the run has format 2"),
        (line(json!({ "commits": "many" })), "commits: invalid type"),
        (line(json!({ "engine": "tl2" })), "engine: unknown variant"),
        (line(json!({ "sweep": 3 })), "sweep: invalid type"),
        (line(json!({ "threads": 0 })), "`threads`"),
        (line(json!({ "seconds": -1 })), "`seconds`"),
        (line(json!({ "machine": "other" })), "earlier runs of \"w\" were made on another machine"),
        (
            line(json!({ "experiment": "w", "command": "w -n2" })),
            "earlier runs of \"w\" were made with",
        ),
    ] {
        report(format!("{good}{second}")).refused(&format!("runs.jsonl:2: {cause}"));
    }
    report([good.as_bytes(), b"{\"variant\":\"caf\xe9\"}"].concat())
        .refused(":2: this is not UTF-8");
    report("\n").refused("runs.jsonl: the file holds no runs");
    bench("report absent.jsonl").refused("absent.jsonl: cannot read");
}

#[test]
fn the_page_never_replaces_the_results() {
    let directory = scratch();
    fs::write(directory.join("runs.jsonl"), FORMAT_1).unwrap();
    bench_in(&directory, "report runs.jsonl --html ./runs.jsonl").refused("--html would overwrite");
    bench_in(&directory, "suite --save runs.jsonl --html runs.jsonl")
        .refused("--html would overwrite");
    assert_eq!(fs::read_to_string(directory.join("runs.jsonl")).unwrap(), FORMAT_1);
}
