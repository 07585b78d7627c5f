//! The workloads of the boosting and Proust papers.

mod heap;
mod map;
mod pipeline;
mod set;

use clap::ValueEnum;

use crate::harness::{Context, Entry, Plan, Record, Result};

/// The workloads of this module.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// A boosted skip list, with one lock or a lock for each key
    ///
    /// Each thread inserts and removes random keys in a range of its own, so only the locks can make
    /// transactions conflict. Every answer is compared with a model of that range.
    BoostedSet(set::Flags),
    /// A boosted heap, whose pushes take its lock in turn or share it
    ///
    /// Each transaction pushes random values or pops some. Pops must come in order, and every value
    /// must be popped once or be left in the heap.
    BoostedHeap(heap::Flags),
    /// Values pass through stages that bounded blocking queues join
    ///
    /// A stage's transaction takes a value from one queue and gives it, changed, to the next. The
    /// threads share the stages out. Every value must arrive, in order.
    Pipeline(pipeline::Flags),
    /// The map workload on each of Proust's strategies and their baselines
    ///
    /// The workload and its flags are those of `hash`. The Proust paper's mix is, for instance,
    /// --size 512 --writes 0 --inserts 25 --removes 25.
    ProustMap(map::Flags),
}

impl Command {
    /// Sets the workload up, runs it and checks its result.
    pub fn run(&self, context: &Context) -> Result<Record> {
        match self {
            Self::BoostedSet(flags) => flags.run(context),
            Self::BoostedHeap(flags) => flags.run(context),
            Self::Pipeline(flags) => flags.run(context),
            Self::ProustMap(flags) => flags.run(context),
        }
    }
}

/// A choice as it is spelled on the command line.
fn name(choice: &impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// One entry for each choice. `command` ends with the flag that takes it.
fn compare(experiment: &str, command: &str, choices: &[impl ValueEnum]) -> Vec<Entry> {
    let entry = |choice| Entry::new(experiment, format!("{command} {choice}")).variant(choice);
    choices.iter().map(name).map(entry).collect()
}

/// This module's runs in `plan`.
pub fn entries(plan: Plan) -> Vec<Entry> {
    use map::Strategy;

    let (size, items) = match plan {
        Plan::Quick => return Vec::new(),
        Plan::Paper => (100_000, 500_000),
        Plan::Tiny => (16, 200),
    };
    let (set, heap) = (set::Locks::value_variants(), heap::Locks::value_variants());
    let mut timed = compare("boosted-set", &format!("boosted-set --size {size} --locks"), set);
    timed.extend(compare("boosted-heap", &format!("boosted-heap --size {size} --locks"), heap));
    let pushing = format!("boosted-heap --size {size} --pushes 100 --locks");
    timed.extend(compare("boosted-heap-pushes", &pushing, heap));

    let proust = |changes: u32, ops: u64| {
        let (size, inserts, removes) = (size.min(512), changes.div_ceil(2), changes / 2);
        let mix =
            format!("--size {size} --writes 0 --inserts {inserts} --removes {removes} --ops {ops}");
        let command = format!("proust-map {mix} --strategy");
        compare(&format!("proust-map-{changes}"), &command, Strategy::value_variants())
    };
    if plan == Plan::Paper {
        for (changes, ops) in
            [25, 50, 75, 100].into_iter().flat_map(|u| [1, 2, 16, 256].map(|o| (u, o)))
        {
            timed.extend(proust(changes, ops).into_iter().map(|entry| entry.sweep("ops", ops)));
        }
        let command = "proust-map --size 10000000 --ops 50 --strategy";
        timed.extend(compare("figure-6", command, &[Strategy::Eager, Strategy::PessimisticTable]));
    } else {
        timed.extend(proust(50, 4));
    }

    let command = format!("pipeline --items {items} --buffer");
    let pipeline = compare("pipeline", &command, pipeline::Buffer::value_variants());
    timed.into_iter().map(Entry::timed).chain(pipeline).collect()
}
