//! The sizes at which the suite runs each application.

use crate::harness::{Engine, Entry, Plan};

/// Each experiment's command in the tiny, quick and paper plans. The last is the paper's Figure 4.
const COMMANDS: [(&str, [&str; 3]); 7] = [
    (
        "vacation",
        [
            "vacation -n2 -q90 -u98 -r256 -t1024",
            "vacation -n2 -q90 -u98 -r8192 -t49152",
            "vacation -n2 -q90 -u98 -r1048576 -t4194304",
        ],
    ),
    (
        "vacation-hi",
        [
            "vacation -n4 -q10 -u60 -r128 -t1024",
            "vacation -n4 -q1 -u90 -r8192 -t24576",
            "vacation -n4 -q1 -u90 -r184857 -t12194304",
        ],
    ),
    (
        "kmeans",
        [
            "kmeans -m5 -n4 -t0.05 --points 256 --dimensions 6",
            "kmeans -m40 -n40 -t0.01 --points 8192 --dimensions 16",
            "kmeans -m160 -n160 -t0.001 --points 65536 --dimensions 32",
        ],
    ),
    (
        "labyrinth",
        [
            "labyrinth --width 32 --height 32 --depth 3 --paths 96",
            "labyrinth --width 128 --height 128 --depth 5 --paths 128",
            "labyrinth --width 512 --height 512 --depth 7 --paths 512",
        ],
    ),
    (
        "genome",
        [
            "genome -g256 -s16 -n2048",
            "genome -g2048 -s32 -n524288",
            "genome -g16384 -s64 -n16777216",
        ],
    ),
    (
        "intruder",
        ["intruder -a10 -l16 -n256", "intruder -a10 -l64 -n4096", "intruder -a10 -l2048 -n10000"],
    ),
    (
        "bayes",
        [
            "bayes -v12 -r256 -n2 -p40 -i2 -e2",
            "bayes -v20 -r4096 -n10 -p40 -i2 -e9",
            "bayes -v32 -r4096 -n10 -p40 -i2 -e9",
        ],
    ),
];

/// A flag that changes an application's datatypes.
struct Variant {
    name: &'static str,
    flag: &'static str,
    engines: &'static [Engine],
    /// The experiments of the quick plan that include it. The other plans run it wherever it applies.
    quick: &'static [&'static str],
}

const STO: &[Engine] = &[Engine::Sto];

fn variants(command: &str) -> &'static [Variant] {
    match command.split(' ').next() {
        Some("vacation") => &[
            Variant {
                name: "hash",
                flag: "--map hash",
                engines: Engine::BASIC,
                quick: &["vacation"],
            },
            Variant {
                name: "hash-inline",
                flag: "--map hash --inline",
                engines: STO,
                quick: &["vacation"],
            },
            Variant { name: "masstree", flag: "--map masstree", engines: STO, quick: &[] },
            Variant { name: "boosted", flag: "--boosted", engines: STO, quick: &["vacation-hi"] },
            Variant {
                name: "predicates",
                flag: "--predicates",
                engines: STO,
                quick: &["vacation-hi"],
            },
            Variant { name: "words", flag: "--words", engines: STO, quick: &["vacation-hi"] },
        ],
        Some("kmeans") => &[
            Variant { name: "at-commit", flag: "--at-commit", engines: STO, quick: &["kmeans"] },
            Variant { name: "arrays", flag: "--arrays", engines: STO, quick: &[] },
        ],
        Some("intruder") => &[Variant { name: "words", flag: "--words", engines: STO, quick: &[] }],
        _ => &[],
    }
}

/// This module's runs in `plan`.
pub fn entries(plan: Plan) -> Vec<Entry> {
    let mut entries = Vec::new();
    for (experiment, [tiny, quick, paper]) in COMMANDS {
        let command = match plan {
            Plan::Tiny => tiny,
            Plan::Quick => quick,
            Plan::Paper => paper,
        };
        entries.push(Entry::new(experiment, command).engines(Engine::BASIC));
        for variant in variants(command) {
            if plan != Plan::Quick || variant.quick.contains(&experiment) {
                let entry = Entry::new(experiment, format!("{command} {}", variant.flag));
                entries.push(entry.variant(variant.name).engines(variant.engines));
            }
        }
    }
    entries
}
