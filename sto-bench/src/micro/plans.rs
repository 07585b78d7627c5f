//! The microbenchmarks' runs in each plan.

use super::map::TREE_ENGINES;
use super::{private, queue, reporter, single, transfer};
use crate::harness::{Engine, Entry, Plan};

const STO: &[Engine] = &[Engine::Sto];
const AGAINST_MUTEX: &[Engine] = &[Engine::Sto, Engine::Mutex];
/// `fast-stm` stands for `stm` too, whose successor it is.
const RIVALS: &[Engine] = &[Engine::Sto, Engine::Mutex, Engine::FastStm];
const AGAINST_RWLOCK: &[Engine] = &[Engine::Sto, Engine::Rwlock];
/// The flags that make each transaction of a tree's workload one scan of 100 keys.
const SCAN: &str = "--ops 1 --scans 100 --scan-length 100";

/// Each workload's `--datatype` values after the default.
fn other_datatypes(workload: &str) -> &'static [&'static str] {
    match workload {
        "counter" => &["commit-time", "box"],
        "array" | "list" => &["generic"],
        "vector" => &["no-predicates", "generic"],
        "pq" => &["vector", "generic"],
        _ => &[],
    }
}

/// The entries of one experiment, which all start from one command.
struct Experiment(Vec<Entry>);

impl Experiment {
    fn new(name: &str, command: &str, engines: &'static [Engine]) -> Self {
        Self(vec![Entry::new(name, command).engines(engines).timed()])
    }

    fn variant(mut self, name: &str, flags: &str, engines: &'static [Engine]) -> Self {
        let mut entry = self.0[0].clone().engines(engines).variant(name);
        entry.command = format!("{} {flags}", entry.command);
        self.0.push(entry);
        self
    }

    fn and_not_opaque(self) -> Self {
        self.variant("not opaque", "--no-opacity", STO)
    }

    /// Adds the predicated, unpredicated and word-based forms of the same work.
    fn and_datatypes(self) -> Self {
        let add =
            |so_far: Self, name: &&str| so_far.variant(name, &format!("--datatype {name}"), STO);
        other_datatypes(self.0[0].workload()).iter().fold(self, add)
    }
}

fn memory(flags: &str) -> Experiment {
    let entry = |map| Entry::new("memory", format!("memory --map {map} {flags}")).variant(map);
    Experiment(["hash", "rbtree", "masstree"].map(entry).into())
}

/// This module's runs in `plan`.
pub fn entries(plan: Plan) -> Vec<Entry> {
    let experiments = match plan {
        Plan::Quick => quick(),
        Plan::Paper => paper(),
        Plan::Tiny => tiny(),
    };
    experiments.into_iter().flat_map(|experiment| experiment.0).collect()
}

/// The maps are a fifth of their default size, because every run loads its own.
fn quick() -> Vec<Experiment> {
    vec![
        Experiment::new("transfer", "transfer", transfer::ENGINES),
        Experiment::new("counter", "counter", RIVALS),
        Experiment::new("array", "array", RIVALS),
        Experiment::new("hash-200k", "hash --size 200000", AGAINST_MUTEX),
        Experiment::new("rbtree-200k", "rbtree --size 200000", AGAINST_MUTEX),
        Experiment::new("masstree-200k", "masstree --size 200000", AGAINST_MUTEX),
        Experiment::new("pq", "pq", AGAINST_MUTEX),
        Experiment::new("vector", "vector", AGAINST_MUTEX).and_datatypes(),
        Experiment::new("list", "list", STO).and_datatypes(),
        Experiment::new("load-200k", "single --size 200000", single::ENGINES),
        Experiment::new("store-200k", "single --size 200000 --writes 100", single::ENGINES),
        Experiment::new("structs", "structs", AGAINST_MUTEX),
        Experiment::new("scan-200k", &format!("masstree --size 200000 {SCAN}"), AGAINST_RWLOCK),
        Experiment::new("queue", "queue", queue::ENGINES),
        Experiment::new("reporter-200k", "reporter --size 200000", reporter::ENGINES),
        Experiment::new("private", "private", private::ENGINES),
    ]
}

fn paper() -> Vec<Experiment> {
    let mut experiments = vec![
        Experiment::new("transfer", "transfer", transfer::ENGINES),
        Experiment::new("counter", "counter", Engine::ALL).and_datatypes(),
        Experiment::new("array-10", "array --ops 10", Engine::ALL).and_not_opaque().and_datatypes(),
        Experiment::new("array-50", "array --ops 50", Engine::ALL).and_not_opaque().and_datatypes(),
        Experiment::new("hash", "hash", Engine::ALL),
        Experiment::new("rbtree", "rbtree", Engine::BASIC),
        Experiment::new("masstree", "masstree", Engine::BASIC),
        Experiment::new("pq", "pq", RIVALS).and_datatypes(),
        Experiment::new("vector", "vector", RIVALS).and_datatypes(),
        Experiment::new("list", "list", RIVALS).and_datatypes(),
        Experiment::new("hash-10k", "hash --size 10000", Engine::BASIC),
        Experiment::new("load", "single", single::ENGINES),
        Experiment::new("load-10k", "single --size 10000", single::ENGINES),
        Experiment::new("store", "single --writes 100", single::ENGINES),
        Experiment::new("store-10k", "single --size 10000 --writes 100", single::ENGINES),
        Experiment::new("structs", "structs", Engine::BASIC),
        Experiment::new("scan", &format!("masstree {SCAN}"), AGAINST_RWLOCK),
        Experiment::new("queue", "queue", queue::ENGINES),
        Experiment::new("reporter", "reporter", reporter::ENGINES),
        Experiment::new("private", "private", private::ENGINES),
        memory(""),
        // The wrapped maps add the figure's other tables.
        Experiment::new("figure-6", "hash --size 10000000 --ops 50", STO),
    ];
    for ops in (0..=9).map(|power| 1 << power) {
        let both =
            Experiment::new("array-by-size", &format!("array --ops {ops}"), STO).and_not_opaque();
        experiments.push(Experiment(both.0.into_iter().map(|e| e.sweep("ops", ops)).collect()));
    }
    experiments
}

fn tiny() -> Vec<Experiment> {
    let experiments = [
        Experiment::new("transfer", "transfer --size 8", transfer::ENGINES),
        Experiment::new("counter", "counter", Engine::ALL),
        Experiment::new("array", "array --size 100", Engine::ALL),
        Experiment::new("pq", "pq --size 20", Engine::ALL),
        Experiment::new("vector", "vector --size 20", Engine::ALL),
        Experiment::new("list", "list --size 20", Engine::ALL),
        Experiment::new("structs", "structs --size 20", Engine::BASIC),
        Experiment::new("queue", "queue", queue::ENGINES),
        Experiment::new("reporter", "reporter --size 100", reporter::ENGINES),
        Experiment::new("private", "private", private::ENGINES),
    ];
    let maps = [("hash", Engine::ALL), ("rbtree", TREE_ENGINES), ("masstree", TREE_ENGINES)];
    let maps = maps.map(|(map, engines)| {
        let churn = "--inserts 20 --removes 20 --skew 0.9";
        Experiment::new(map, &format!("{map} --size 100 --scans 10"), engines)
            .variant("churn", churn, engines)
            .variant("churn, not opaque", &format!("{churn} --no-opacity"), STO)
    });
    let others = [
        Experiment::new("load", "single --size 50", single::ENGINES),
        Experiment::new("store", "single --size 50 --writes 60", single::ENGINES),
        Experiment::new("scan", &format!("masstree --size 300 {SCAN}"), AGAINST_RWLOCK),
        memory("--size 100 --steps 200"),
    ];
    let all = experiments.into_iter().chain(maps);
    all.map(|experiment| experiment.and_not_opaque().and_datatypes()).chain(others).collect()
}
