//! Lock-free objects under a mix of transactional and outside calls, half adding and half removing.

use std::collections::{BTreeSet, VecDeque};

use sto_types::TxResult;
use sto_types::nonblocking::{Access, Deque, List, Logging, Queue, outside};

use crate::harness::{
    Context, Engine, Entry, Length, Plain, Plan, Record, Result, Rng, Verdict, Worker, ensure,
    limits,
};

/// The workloads on nonblocking objects.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Push and pop on Michael and Scott's queue
    ///
    /// Checks that no value is lost or repeated, and that each thread's values leave in order.
    #[command(name = "nonblocking-queue")]
    Queue(Flags),
    /// Insert and remove in Harris's sorted list
    ///
    /// Keys come from a range of twice the size. Checks that the list is sorted, and holds what the
    /// successful calls left.
    #[command(name = "nonblocking-list")]
    List(Flags),
    /// Push and pop at both ends of Michael's deque
    ///
    /// Checks that no value is lost or repeated.
    #[command(name = "nonblocking-deque")]
    Deque(Flags),
}

/// The flags of each of them.
#[derive(Debug, clap::Args)]
pub struct Flags {
    /// The percentage of sto's calls that are made in a transaction
    #[arg(long, value_name = "PERCENT", default_value_t = 50, value_parser = limits::percent)]
    transactional: u32,
    /// Have transactions log every read, and not only those that decide the result
    #[arg(long)]
    no_lazy_logging: bool,
    /// The number of values at the start
    #[arg(long, default_value_t = 128, value_parser = limits::within(1_u64..=1_000_000))]
    size: u64,
    #[command(flatten)]
    length: Length,
}

impl Command {
    /// Sets the workload up, runs it and checks its result.
    pub fn run(&self, context: &Context) -> Result<Record> {
        match self {
            Self::Queue(flags) => flags.run::<Queue<u64>>(context, "nonblocking-queue"),
            Self::List(flags) => flags.run::<List<u64>>(context, "nonblocking-list"),
            Self::Deque(flags) => flags.run::<Deque<u64>>(context, "nonblocking-deque"),
        }
    }
}

/// These workloads' runs in `plan`: a sweep of the transactional share, for each kind of logging.
pub fn entries(plan: Plan) -> Vec<Entry> {
    let (shares, length): (&[u64], _) = match plan {
        Plan::Tiny => (&[0, 50, 100], " --size 8 --transactions 400"),
        Plan::Paper => (&[0, 10, 50, 90, 100], ""),
        Plan::Quick => return Vec::new(),
    };
    let mut entries = Vec::new();
    for name in ["nonblocking-queue", "nonblocking-list", "nonblocking-deque"] {
        for (variant, flag) in [("lazy", ""), ("eager", " --no-lazy-logging")] {
            entries.extend(shares.iter().map(|&share| {
                let command = format!("{name} --transactional {share}{flag}{length}");
                let entry =
                    Entry::new(name, command).variant(variant).sweep("transactional", share);
                if plan == Plan::Tiny { entry } else { entry.timed() }
            }));
        }
    }
    entries
}

/// A value that is pushed has its thread's number above this many bits, and a serial number below.
const SERIAL_BITS: u32 = 48;

#[derive(Clone, Copy)]
struct Call {
    adds: bool,
    /// At the end that a queue does not use for it.
    reversed: bool,
    value: u64,
}

/// A structure and its plain counterpart. A call returns the value that it added or removed.
trait Structure: IntoIterator<Item = u64> + Sync {
    type Plain: FromIterator<u64> + IntoIterator<Item = u64> + Send;
    /// Whether values are keys from a small range, and kept in order.
    const SORTED: bool = false;
    /// Whether values leave in the order they came.
    const FIFO: bool = false;

    fn new(logging: Logging) -> Self;
    fn call<'a>(&'a self, access: &impl Access<'a>, call: Call) -> TxResult<Option<u64>>;
    fn call_plain(plain: &mut Self::Plain, call: Call) -> Option<u64>;
}

impl Structure for Queue<u64> {
    type Plain = VecDeque<u64>;
    const FIFO: bool = true;

    fn new(logging: Logging) -> Self {
        Self::with_logging(logging)
    }

    fn call<'a>(&'a self, access: &impl Access<'a>, call: Call) -> TxResult<Option<u64>> {
        if call.adds {
            self.push(access, call.value).map(|()| Some(call.value))
        } else {
            self.pop(access)
        }
    }

    fn call_plain(plain: &mut VecDeque<u64>, call: Call) -> Option<u64> {
        Deque::call_plain(plain, Call { reversed: false, ..call })
    }
}

impl Structure for Deque<u64> {
    type Plain = VecDeque<u64>;

    fn new(logging: Logging) -> Self {
        Self::with_logging(logging)
    }

    fn call<'a>(&'a self, access: &impl Access<'a>, call: Call) -> TxResult<Option<u64>> {
        match (call.adds, call.reversed) {
            (true, false) => self.push_back(access, call.value)?,
            (true, true) => self.push_front(access, call.value)?,
            (false, false) => return self.pop_front(access),
            (false, true) => return self.pop_back(access),
        }
        Ok(Some(call.value))
    }

    fn call_plain(plain: &mut VecDeque<u64>, call: Call) -> Option<u64> {
        match (call.adds, call.reversed) {
            (true, false) => plain.push_back(call.value),
            (true, true) => plain.push_front(call.value),
            (false, false) => return plain.pop_front(),
            (false, true) => return plain.pop_back(),
        }
        Some(call.value)
    }
}

impl Structure for List<u64> {
    type Plain = BTreeSet<u64>;
    const SORTED: bool = true;

    fn new(logging: Logging) -> Self {
        Self::with_logging(logging)
    }

    fn call<'a>(&'a self, access: &impl Access<'a>, call: Call) -> TxResult<Option<u64>> {
        let Call { adds, value, .. } = call;
        let changed = if adds { self.insert(access, value) } else { self.remove(access, &value) };
        Ok(changed?.then_some(value))
    }

    fn call_plain(plain: &mut BTreeSet<u64>, Call { adds, value, .. }: Call) -> Option<u64> {
        if adds { plain.insert(value) } else { plain.remove(&value) }.then_some(value)
    }
}

/// What came in less what went out, as a count and a sum of hashes.
#[derive(Clone, Copy, Default)]
struct Tally {
    count: i64,
    sum: u64,
    disordered: bool,
}

impl Tally {
    #[inline]
    fn note(&mut self, value: u64, added: bool) {
        let hash = (value + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let (hash, sign) = (hash ^ hash >> 29, if added { 1 } else { -1 });
        self.count += sign;
        self.sum = self.sum.wrapping_add(hash.wrapping_mul(sign as u64));
    }
}

/// The least value that one consumer may still take from each producer, set-up being the first.
struct Order(Vec<u64>);

impl Order {
    fn new(threads: usize) -> Self {
        Self(vec![0; threads + 1])
    }

    #[inline]
    fn admits(&mut self, value: u64) -> bool {
        let least = self.0.get_mut((value >> SERIAL_BITS) as usize);
        least.is_some_and(|least| std::mem::replace(least, value + 1) <= value)
    }
}

impl Flags {
    fn run<S: Structure>(&self, context: &Context, name: &str) -> Result<Record> {
        let engine = context.require(Engine::BASIC)?;
        // A list is filled from its greatest key, so that no insert has far to go.
        let start = Vec::from_iter(
            (0..self.size).map(|n| if S::SORTED { 2 * (self.size - 1 - n) } else { n }),
        );
        let ((timing, tallies), left) = if engine == Engine::Sto {
            let object = S::new(if self.no_lazy_logging { Logging::Eager } else { Logging::Lazy });
            for &value in &start {
                outside(|access| object.call(access, Call { adds: true, reversed: false, value }));
            }
            let run = context.run_for(self.length, |worker| {
                self.work::<S>(worker, |call, rng| {
                    if rng.percent(self.transactional) {
                        return worker.atomically(|tx| object.call(tx, call));
                    }
                    worker.call(|| outside(|access| object.call(access, call)))
                })
            });
            (run?, Vec::from_iter(object))
        } else {
            let plain = Plain::new(engine, S::Plain::from_iter(start.iter().copied()));
            let run = context.run_for(self.length, |worker| {
                let mut session = plain.session(worker);
                self.work::<S>(worker, |call, _| session.transact(|it| S::call_plain(it, call)))
            });
            (run?, Vec::from_iter(plain.into_inner()))
        };
        let mut record = context.record(name, timing).parameter("size", self.size);
        if engine == Engine::Sto {
            record = record
                .parameter("transactional", self.transactional)
                .parameter("lazy_logging", !self.no_lazy_logging);
        }
        Ok(record.result("left", left.len()).checked(check::<S>(&start, &tallies, &left)))
    }

    fn work<S: Structure>(
        &self,
        worker: &Worker,
        mut make: impl FnMut(Call, &mut Rng) -> Option<u64>,
    ) -> Tally {
        let (mut rng, mut tally) = (worker.rng(), Tally::default());
        let mut order = Order::new(worker.threads());
        let mut serial = (worker.index() as u64 + 1) << SERIAL_BITS;
        worker.repeat(|| {
            serial += 1;
            let bits = rng.next_u64();
            let value = if S::SORTED { rng.below(2 * self.size) } else { serial };
            let call = Call { adds: bits & 1 == 0, reversed: bits & 2 == 0, value };
            if let Some(value) = make(call, &mut rng) {
                tally.note(value, call.adds);
                tally.disordered |= S::FIFO && !call.adds && !order.admits(value);
            }
        });
        tally
    }
}

fn check<S: Structure>(start: &[u64], tallies: &[Tally], left: &[u64]) -> Verdict {
    let mut net = Tally::default();
    start.iter().for_each(|&value| net.note(value, true));
    left.iter().for_each(|&value| net.note(value, false));
    for tally in tallies {
        net.count += tally.count;
        net.sum = net.sum.wrapping_add(tally.sum);
        net.disordered |= tally.disordered;
    }
    let mut order = Order::new(tallies.len());
    net.disordered |= (S::FIFO || S::SORTED) && !left.iter().all(|&value| order.admits(value));
    ensure(net.count == 0, || format!("{} more values went in than came out", net.count))?;
    ensure(net.sum == 0, || "the values that came out are not those that went in".to_owned())?;
    ensure(!net.disordered, || "values were out of order".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_check_refuses_lost_changed_and_reordered_values() {
        let passes = |left: &[u64]| check::<Queue<u64>>(&[1, 2], &[], left).is_ok();
        assert!(passes(&[1, 2]));
        assert!(!passes(&[1]) && !passes(&[0, 3]) && !passes(&[2, 1]));
    }
}
