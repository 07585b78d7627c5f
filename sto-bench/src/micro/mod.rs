//! The microbenchmarks.
//!
//! Each workload writes its transaction once, against a small trait such as `Cells` or `Map`, and
//! `driver` compiles it for each engine.

mod array;
mod cells;
mod counter;
mod datatype;
mod driver;
mod foreign;
mod ledger;
mod list;
pub mod map;
mod memory;
mod plans;
mod pq;
mod private;
mod queue;
mod reporter;
mod sequence;
mod single;
mod structs;
mod transfer;
mod vector;
mod zipf;

use sto_types::{TMasstree, TRBTree};

use crate::harness::{Context, Record, Result};

pub use plans::entries;

/// The most elements a workload may be asked to hold.
const MAX_SIZE: usize = 100_000_000;
/// The most operations a transaction may be asked to make.
const MAX_OPS: usize = 100_000;

/// The workloads of this module.
#[derive(Debug, clap::Subcommand)]
#[non_exhaustive]
pub enum Command {
    /// Move 1 between two random boxes: the cost of a minimal transaction
    ///
    /// Two reads and two writes, with all the data in cache. The check is that each box holds the
    /// sum of the moves that committed.
    Transfer(transfer::Transfer),
    /// Add 1 to one shared counter: the cost of the most contended write
    ///
    /// Additions to a TCounter commute, so they do not abort each other; --datatype box shows what
    /// reading the count first costs. The check is that the count equals the number of commits.
    Counter(counter::Counter),
    /// Read random elements of a large array, and increment some of them
    ///
    /// Conflicts are rare and an array is the leanest datatype, so this measures the runtime's cost
    /// for each item. The check is that each element holds the increments that committed.
    Array(array::Array),
    /// Look up random keys in a hash table, and increment some of their values
    ///
    /// The plain engines use hashbrown, and stm and fast-stm a variable for each bucket. The check is
    /// that lookups find every key that must be there, and that the commits add up to the contents.
    Hash(map::Flags),
    /// Look up random keys in a red-black tree, and increment some of their values
    ///
    /// The plain engines use BTreeMap. The check is that lookups and scans find every key that must
    /// be there, and that the commits add up to the contents.
    Rbtree(map::Flags),
    /// Look up random keys in a Masstree, and increment some of their values
    ///
    /// The work and the check are those of rbtree, on a tree with wide nodes. The plain engines use
    /// BTreeMap.
    Masstree(map::Flags),
    /// Push one value on a priority queue (75%) or pop three (25%)
    ///
    /// The plain engines use BinaryHeap; --datatype lays a heap over a vector or over words. The check
    /// is that pops descend, and that every value pushed is popped or left, once.
    Pq(pq::Pq),
    /// Compare the size of a vector, push, pop or find, four times a transaction
    ///
    /// Predicates let a transaction depend on a bound on the length, so that fewer pushes and pops
    /// abort it. The check is that every value pushed is popped or left, once.
    Vector(vector::VectorMix),
    /// Find, insert and remove keys in a sorted list, typed or word by word
    ///
    /// A word-based STM tracks every link that a search passes, and TListSet only where it ends. The
    /// plain engines use BTreeSet. The check is that the commits add up to the contents.
    List(list::List),
    /// Measure a map's bytes an entry, and resident memory under a sliding window
    ///
    /// Loads the map in random order, slides a window of keys over it, and samples the process's
    /// resident memory ten times. The check is that the window's keys are left, and those just
    /// removed or aborted are not.
    Memory(memory::Memory),
    /// Load, store or discard one key of a hash table, with no transaction around the call
    ///
    /// This is all that dashmap and papaya can do atomically. The check is that loads give their
    /// key's value, and that each key is left as some thread's last write to it left it.
    Single(single::Single),
    /// Change two structs that a hash table holds under String keys
    ///
    /// One account pays another. The plain engines use hashbrown. The check is that each account's
    /// fields agree with each other and with the payments that committed.
    Structs(structs::Structs),
    /// Push a value on a first-in, first-out queue, and pop one in the next transaction
    ///
    /// The plain engines use VecDeque. The check is that no pop finds the queue empty, and that every
    /// value pushed is popped or left, once.
    Queue(queue::Queue),
    /// Write to an ordered map while one more thread sums all of it, again and again
    ///
    /// Each of --threads writers moves 1 between two random keys. They run for the given length
    /// alone, and then as long beside the scans. The check is that every scan sums to zero, and that
    /// the commits add up to the contents.
    Reporter(reporter::Reporter),
    /// Update integers that no other thread uses: what the runtime itself makes threads share
    ///
    /// With --stats it reports the writes to the clock and to other shared cache lines, which limit
    /// scaling on many cores. The check is that each integer counts its thread's commits.
    Private(private::Private),
}

impl Command {
    /// Sets the workload up, runs it and checks its result.
    pub fn run(&self, context: &Context) -> Result<Record> {
        match self {
            Self::Transfer(workload) => workload.run(context),
            Self::Counter(workload) => workload.run(context),
            Self::Array(workload) => workload.run(context),
            Self::Hash(flags) => flags.run_hash(context),
            Self::Rbtree(flags) => flags.run_tree::<TRBTree<u64, i64>>(context, "rbtree"),
            Self::Masstree(flags) => flags.run_tree::<TMasstree<u64, i64>>(context, "masstree"),
            Self::Pq(workload) => workload.run(context),
            Self::Vector(workload) => workload.run(context),
            Self::List(workload) => workload.run(context),
            Self::Memory(workload) => workload.run(context),
            Self::Single(workload) => workload.run(context),
            Self::Structs(workload) => workload.run(context),
            Self::Queue(workload) => workload.run(context),
            Self::Reporter(workload) => workload.run(context),
            Self::Private(workload) => workload.run(context),
        }
    }
}
