//! The totals, and how they print.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

/// Why an attempt was aborted and run again.
///
/// ```
/// assert_eq!(sto_core::stats::Cause::Lock.to_string(), "lock");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// While the closure ran, something it had read turned out to have changed.
    Read,
    /// A predicate no longer held.
    Predicate,
    /// The commit could not lock something it wrote.
    Lock,
    /// At commit, something it had read turned out to have changed.
    Validation,
    /// A datatype reported a conflict of its own, such as a lock that stayed taken.
    Datatype,
    /// An operation outside any transaction vetoed the commit.
    Vetoed,
    /// It would have spoiled an attempt of a transaction that had escalated.
    HeldBack,
    /// The deadline passed while it waited for a lock, or while it kept calling operations.
    Deadline,
    /// The closure asked to start again, or did something that its snapshot could not serve.
    Restart,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Read => "read",
            Self::Predicate => "predicate",
            Self::Lock => "lock",
            Self::Validation => "validation",
            Self::Datatype => "datatype",
            Self::Vetoed => "vetoed",
            Self::HeldBack => "held back",
            Self::Deadline => "deadline",
            Self::Restart => "restart",
        })
    }
}

/// The counts at one time. It prints as a short table. [The module](super) has an example.
#[derive(Clone, Debug, Default)]
pub struct Report {
    commits: u64,
    pub(super) failures: u64,
    pub(super) retries: u64,
    pub(super) revalidations: u64,
    pub(super) clock_writes: u64,
    pub(super) shared_writes: u64,
    pub(super) escalations: u64,
    reads: u64,
    items: u64,
    largest: usize,
    pub(super) aborts: BTreeMap<Cause, u64>,
    pub(super) conflicts: BTreeMap<String, u64>,
    pub(super) named: BTreeMap<&'static str, (u64, u64)>,
}

impl Report {
    pub(super) const EMPTY: Self = Self {
        commits: 0,
        failures: 0,
        retries: 0,
        revalidations: 0,
        clock_writes: 0,
        shared_writes: 0,
        escalations: 0,
        reads: 0,
        items: 0,
        largest: 0,
        aborts: BTreeMap::new(),
        conflicts: BTreeMap::new(),
        named: BTreeMap::new(),
    };

    pub(super) fn add_commit(&mut self, reads: usize, items: usize) {
        self.commits += 1;
        self.reads += reads as u64;
        self.items += items as u64;
        self.largest = self.largest.max(reads + items);
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        self.commits += other.commits;
        self.failures += other.failures;
        self.retries += other.retries;
        self.revalidations += other.revalidations;
        self.clock_writes += other.clock_writes;
        self.shared_writes += other.shared_writes;
        self.escalations += other.escalations;
        self.reads += other.reads;
        self.items += other.items;
        self.largest = self.largest.max(other.largest);
        for (cause, count) in &other.aborts {
            *self.aborts.entry(*cause).or_default() += count;
        }
        for (object, count) in &other.conflicts {
            *self.conflicts.entry(object.clone()).or_default() += count;
        }
        for (name, (commits, aborts)) in &other.named {
            let total = self.named.entry(name).or_default();
            *total = (total.0 + commits, total.1 + aborts);
        }
    }

    /// Transactions that committed.
    pub fn commits(&self) -> u64 {
        self.commits
    }

    /// Attempts that were aborted, for any [`Cause`].
    pub fn aborts(&self) -> u64 {
        self.aborts.values().sum()
    }

    /// The causes of those aborts, the commonest first.
    pub fn causes(&self) -> Vec<(Cause, u64)> {
        ranked(&self.aborts)
    }

    /// The objects that aborts were on, by label or else by type, the most contended first.
    pub fn conflicts(&self) -> Vec<(String, u64)> {
        ranked(&self.conflicts)
    }

    /// The commits of the transactions with this [name](crate::Options::name).
    pub fn commits_of(&self, name: &str) -> u64 {
        self.named.get(name).map_or(0, |&(commits, _)| commits)
    }

    /// The aborts of the transactions with this [name](crate::Options::name).
    pub fn aborts_of(&self, name: &str) -> u64 {
        self.named.get(name).map_or(0, |&(_, aborts)| aborts)
    }

    /// Transactions that ended in the user's error or in a panic.
    pub fn failures(&self) -> u64 {
        self.failures
    }

    /// Attempts that ended in [`retry`](crate::Txn::retry).
    pub fn retries(&self) -> u64 {
        self.retries
    }

    /// Times that an attempt checked all its reads before its end.
    pub fn revalidations(&self) -> u64 {
        self.revalidations
    }

    /// Times that the global clock was moved. Few for each commit means that it will scale.
    pub fn clock_writes(&self) -> u64 {
        self.clock_writes
    }

    /// Other writes to memory that the whole process shares: to collect old values, to go to sleep,
    /// to escalate, or to open or close a snapshot. Each limits scaling as a clock write does.
    ///
    /// ```
    /// assert_eq!(sto_core::stats::report().shared_writes(), 0);
    /// ```
    pub fn shared_writes(&self) -> u64 {
        self.shared_writes
    }

    /// Times that a transaction escalated.
    pub fn escalations(&self) -> u64 {
        self.escalations
    }

    /// The mean number of versions that a committed transaction read.
    pub fn mean_reads(&self) -> f64 {
        self.reads as f64 / self.commits.max(1) as f64
    }

    /// The mean number of items, mostly writes and predicates, in a committed transaction.
    pub fn mean_items(&self) -> f64 {
        self.items as f64 / self.commits.max(1) as f64
    }

    /// The most reads and items that one committed transaction had.
    pub fn largest_set(&self) -> usize {
        self.largest
    }
}

fn ranked<K: Clone>(counts: &BTreeMap<K, u64>) -> Vec<(K, u64)> {
    let mut ranked: Vec<_> = counts.iter().map(|(key, count)| (key.clone(), *count)).collect();
    ranked.sort_by_key(|(_, count)| Reverse(*count));
    ranked
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:>12}  commits", self.commits)?;
        writeln!(f, "{:>12}  aborts", self.aborts())?;
        for (cause, count) in self.causes() {
            writeln!(f, "{count:>12}    cause: {cause}")?;
        }
        for (object, count) in self.conflicts().iter().take(10) {
            writeln!(f, "{count:>12}    on: {object}")?;
        }
        for (name, (commits, aborts)) in &self.named {
            writeln!(f, "{aborts:>12}    in: {name} ({commits} commits)")?;
        }
        writeln!(f, "{:>12}  errors and panics", self.failures)?;
        writeln!(f, "{:>12}  retries", self.retries)?;
        writeln!(f, "{:>12}  revalidations", self.revalidations)?;
        writeln!(f, "{:>12}  clock writes", self.clock_writes)?;
        writeln!(f, "{:>12}  other shared writes", self.shared_writes)?;
        writeln!(f, "{:>12}  escalations", self.escalations)?;
        writeln!(f, "{:>12.1}  reads in a commit", self.mean_reads())?;
        writeln!(f, "{:>12.1}  items in a commit", self.mean_items())?;
        write!(f, "{:>12}  reads and items in the largest", self.largest)
    }
}
