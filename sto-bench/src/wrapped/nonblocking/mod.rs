//! Lock-free objects under a mix of transactional and outside calls, half adding and half removing.

mod lock_free;
mod words;

use std::collections::{BTreeSet, VecDeque};

use sto_types::nonblocking::{Access, Deque, List, Logging, Queue, outside};
use sto_types::{TxResult, Txn};

use self::lock_free::LockFree;
use self::words::{Chain, Change};
use crate::harness::{
    Context, Engine, Entry, Error, Length, Plain, Plan, Record, Result, Timing, Verdict, Worker,
    ensure, limits, untimed,
};

const ENGINES: &[Engine] = &[Engine::Sto, Engine::Seq, Engine::Mutex, Engine::LockFree];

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
    /// Write the structure wholly in a word-based transactional memory, and make every call a transaction
    #[arg(long, conflicts_with_all = ["transactional", "no_lazy_logging"])]
    all_stm: bool,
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
///
/// The two reference curves do not depend on the share. They run at each, to be compared there.
pub fn entries(plan: Plan) -> Vec<Entry> {
    let (shares, length): (&[u64], _) = match plan {
        Plan::Tiny => (&[0, 50, 100], " --size 8 --transactions 400"),
        Plan::Paper => (&[0, 10, 50, 90, 100], ""),
        Plan::Quick => return Vec::new(),
    };
    let mut entries = Vec::new();
    for name in ["nonblocking-queue", "nonblocking-list", "nonblocking-deque"] {
        for &share in shares {
            let entry = |flags: &str| {
                let entry = Entry::new(name, format!("{name}{flags}{length}"));
                if plan == Plan::Tiny { entry } else { entry.timed() }.sweep("transactional", share)
            };
            entries.extend([
                entry(&format!(" --transactional {share}")).variant("lazy"),
                entry(&format!(" --transactional {share} --no-lazy-logging")).variant("eager"),
                entry(" --all-stm").variant("all-stm"),
                entry("").engines(&[Engine::LockFree]),
            ]);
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

/// A structure and its counterparts. A call returns the value that it added or removed.
trait Structure: IntoIterator<Item = u64> + Sync {
    type Plain: FromIterator<u64> + IntoIterator<Item = u64> + Send;
    type LockFree: LockFree;
    /// Whether values are keys from a small range, and kept in order.
    const SORTED: bool = false;
    /// Whether values leave in the order they came.
    const FIFO: bool = false;

    fn new(logging: Logging) -> Self;
    fn call<'a>(&'a self, access: &impl Access<'a>, call: Call) -> TxResult<Option<u64>>;
    fn call_plain(plain: &mut Self::Plain, call: Call) -> Option<u64>;
    fn call_words<'tx>(chain: &'tx Chain, tx: &Txn<'tx>, call: Call, free: u64)
    -> TxResult<Change>;
}

impl Structure for Queue<u64> {
    type Plain = VecDeque<u64>;
    type LockFree = lock_free::Queue;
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

    fn call_words<'tx>(
        chain: &'tx Chain,
        tx: &Txn<'tx>,
        call: Call,
        free: u64,
    ) -> TxResult<Change> {
        chain.queue(tx, call, free)
    }
}

impl Structure for Deque<u64> {
    type Plain = VecDeque<u64>;
    type LockFree = lock_free::Deque;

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

    fn call_words<'tx>(
        chain: &'tx Chain,
        tx: &Txn<'tx>,
        call: Call,
        free: u64,
    ) -> TxResult<Change> {
        chain.deque(tx, call, free)
    }
}

impl Structure for List<u64> {
    type Plain = BTreeSet<u64>;
    type LockFree = lock_free::List;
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

    fn call_words<'tx>(
        chain: &'tx Chain,
        tx: &Txn<'tx>,
        call: Call,
        free: u64,
    ) -> TxResult<Change> {
        chain.list(tx, call, free)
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

/// What the workers did, and the values that they left.
type Ran = ((Timing, Vec<Tally>), Vec<u64>);

fn adding(value: &u64) -> Call {
    Call { adds: true, reversed: false, value: *value }
}

impl Flags {
    fn run<S: Structure>(&self, context: &Context, name: &str) -> Result<Record> {
        let engine = context.require(ENGINES)?;
        // A list is filled from its greatest key, so that no insert has far to go.
        let start = Vec::from_iter(
            (0..self.size).map(|n| if S::SORTED { 2 * (self.size - 1 - n) } else { n }),
        );
        let ((timing, tallies), left) = match engine {
            Engine::Sto if self.all_stm => self.on_words::<S>(context, &start),
            Engine::Sto => self.on_sto::<S>(context, &start),
            _ if self.all_stm => Err(Error::new(format!(
                "--engine {engine} does not take --all-stm, which applies to sto"
            ))),
            Engine::LockFree => self.on_lock_free::<S>(context, &start),
            _ => self.on_plain::<S>(context, &start),
        }?;
        let mut record = context.record(name, timing).parameter("size", self.size);
        if self.all_stm {
            record = record.parameter("all_stm", true);
        } else if engine == Engine::Sto {
            record = record
                .parameter("transactional", self.transactional)
                .parameter("lazy_logging", !self.no_lazy_logging);
        }
        Ok(record.result("left", left.len()).checked(check::<S>(&start, &tallies, &left)))
    }

    fn on_sto<S: Structure>(&self, context: &Context, start: &[u64]) -> Result<Ran> {
        let object = S::new(if self.no_lazy_logging { Logging::Eager } else { Logging::Lazy });
        for call in start.iter().map(adding) {
            outside(|access| object.call(access, call));
        }
        let run = context.run_for(self.length, |worker| {
            self.work::<S>(worker, |call, roll| {
                if roll < self.transactional {
                    return worker.atomically(|tx| object.call(tx, call));
                }
                worker.call(|| outside(|access| object.call(access, call)))
            })
        })?;
        Ok((run, Vec::from_iter(object)))
    }

    fn on_words<S: Structure>(&self, context: &Context, start: &[u64]) -> Result<Ran> {
        let (chain, mut spare) = (Chain::new(), Vec::new());
        for call in start.iter().map(adding) {
            let transact = |free| untimed(|tx| S::call_words(&chain, tx, call, free));
            chain.with_node(&mut spare, call, transact);
        }
        let run = context.run_for(self.length, |worker| {
            let mut spare = Vec::new();
            self.work::<S>(worker, |call, _| {
                let transact = |free| worker.atomically(|tx| S::call_words(&chain, tx, call, free));
                chain.with_node(&mut spare, call, transact)
            })
        })?;
        Ok((run, chain.values()))
    }

    fn on_lock_free<S: Structure>(&self, context: &Context, start: &[u64]) -> Result<Ran> {
        let mut object = S::LockFree::default();
        start.iter().map(adding).for_each(|call| _ = object.call(call));
        let run = context.run_for(self.length, |worker| {
            self.work::<S>(worker, |call, _| worker.call(|| object.call(call)))
        })?;
        Ok((run, object.drain()))
    }

    fn on_plain<S: Structure>(&self, context: &Context, start: &[u64]) -> Result<Ran> {
        let plain = Plain::new(context.engine(), S::Plain::from_iter(start.iter().copied()));
        let run = context.run_for(self.length, |worker| {
            let mut session = plain.session(worker);
            self.work::<S>(worker, |call, _| session.transact(|it| S::call_plain(it, call)))
        })?;
        Ok((run, Vec::from_iter(plain.into_inner())))
    }

    /// `make` also gets a random number below 100. Every engine draws it, so all make the same calls.
    fn work<S: Structure>(
        &self,
        worker: &Worker,
        mut make: impl FnMut(Call, u32) -> Option<u64>,
    ) -> Tally {
        let (mut rng, mut tally) = (worker.rng(), Tally::default());
        let mut order = Order::new(worker.threads());
        let mut serial = (worker.index() as u64 + 1) << SERIAL_BITS;
        worker.repeat(|| {
            serial += 1;
            let bits = rng.next_u64();
            let value = if S::SORTED { rng.below(2 * self.size) } else { serial };
            let call = Call { adds: bits & 1 == 0, reversed: bits & 2 == 0, value };
            if let Some(value) = make(call, rng.below(100) as u32) {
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
    fn every_form_leaves_what_the_plain_structure_does_on_one_thread() {
        fn compare<S: Structure>(start: &[u64]) {
            let length = Length { seconds: 1.0, transactions: Some(600) };
            let flags = Flags {
                transactional: 50,
                no_lazy_logging: false,
                all_stm: false,
                size: 4,
                length,
            };
            let context = Context::new(Engine::Seq, 1);
            let forms = [Flags::on_sto::<S>, Flags::on_words::<S>, Flags::on_lock_free::<S>];
            let outcome = |ran: Result<Ran>| ran.map(|((_, by), left)| (by[0].sum, left)).unwrap();
            let expected = outcome(flags.on_plain::<S>(&context, start));
            for form in forms {
                assert_eq!(outcome(form(&flags, &context, start)), expected);
            }
        }
        compare::<Queue<u64>>(&[0, 1]);
        compare::<Deque<u64>>(&[0, 1]);
        compare::<List<u64>>(&[2, 0]);
    }

    #[test]
    fn the_check_refuses_lost_changed_and_reordered_values() {
        let passes = |left: &[u64]| check::<Queue<u64>>(&[1, 2], &[], left).is_ok();
        assert!(passes(&[1, 2]));
        assert!(!passes(&[1]) && !passes(&[0, 3]) && !passes(&[2, 1]));
    }
}
