//! `hash`, `rbtree` and `masstree`: one workload on any map from `u64` to `i64`.
//!
//! To run it on another transactional map, implement [`StoMap`] and call [`Flags::run_on`].

mod read_write;
mod stores;

use std::collections::BTreeMap;
use std::ops::Range;

use parking_lot::RwLock;
use sto_types::THashTable;

use super::driver::{
    Cadence, Census, Direct, Driver, Logic, Step, View, Workload, census_by_place,
};
use super::foreign::{FastStm, Stm};
use super::ledger::Ledger;
use super::zipf::Zipf;
use super::{MAX_OPS, MAX_SIZE};
use crate::harness::{Context, Engine, Error, Length, Record, Result, Rng, Worker, limits};

use stores::Buckets;
pub use stores::StoMap;

pub(super) const TREE_ENGINES: &[Engine] =
    &[Engine::Sto, Engine::Seq, Engine::Mutex, Engine::Rwlock];

/// The flags of the map workload.
#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
#[group(id = "map")]
pub struct Flags {
    /// Keys loaded, in random order. Inserts and removals draw from twice as many
    #[arg(long, default_value_t = 1_000_000, value_parser = limits::within(1..=MAX_SIZE))]
    size: usize,
    /// Operations in a transaction
    #[arg(long, default_value_t = 10, value_parser = limits::within(1..=MAX_OPS))]
    ops: usize,
    /// Percentage of lookups that write back, evenly spaced
    #[arg(long, value_name = "PERCENT", default_value_t = 10, value_parser = limits::percent)]
    writes: u32,
    /// Percentage of operations that insert a key if it is absent
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = limits::percent)]
    inserts: u32,
    /// Percentage of operations that remove a key
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = limits::percent)]
    removes: u32,
    /// Percentage of operations that scan a range of keys; a hash table looks each one up
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = limits::percent)]
    scans: u32,
    /// Width of a scan's range
    #[arg(long, value_name = "KEYS", default_value_t = 20, value_parser = limits::within(1..=MAX_OPS))]
    scan_length: usize,
    /// Zipf's exponent for the keys: 0 is uniform, 0.99 is YCSB's default
    #[arg(long, value_name = "THETA", default_value_t = 0.0, value_parser = limits::within(0.0..=0.999))]
    skew: f64,
    #[command(flatten)]
    length: Length,
}

impl Flags {
    /// Runs the workload on sto with `map`, which is empty, and records it as `name`.
    pub fn run_on(&self, context: &Context, name: &str, map: impl StoMap) -> Result<Record> {
        context.require(&[Engine::Sto])?;
        self.run(context, name, |driver| driver.sto(map))
    }

    /// The number of keys that are loaded.
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn run_hash(&self, context: &Context) -> Result<Record> {
        let engine = context.require(Engine::ALL)?;
        self.run(context, "hash", |driver| match engine {
            Engine::Sto => driver.sto(THashTable::<u64, i64>::new()),
            Engine::Seq | Engine::Mutex => driver.plain(hashbrown::HashMap::<u64, i64>::new()),
            Engine::Stm => driver.foreign::<Stm, _>(Buckets::<Stm>::new(self.size)),
            _ => driver.foreign::<FastStm, _>(Buckets::<FastStm>::new(self.size)),
        })
    }

    pub(super) fn run_tree<M: StoMap + Default>(
        &self,
        context: &Context,
        name: &str,
    ) -> Result<Record> {
        let engine = context.require(TREE_ENGINES)?;
        self.run(context, name, |driver| match engine {
            Engine::Sto => driver.sto(M::default()),
            Engine::Rwlock => driver.concurrent(RwLock::new(Direct(BTreeMap::<u64, i64>::new()))),
            _ => driver.plain(BTreeMap::<u64, i64>::new()),
        })
    }

    fn run(
        &self,
        context: &Context,
        name: &str,
        on_engine: impl FnOnce(Driver<Mix>) -> Result<Record>,
    ) -> Result<Record> {
        let mix = Mix::new(self, context)?;
        Ok(on_engine(Driver::new(context, name, self.length, &mix))?
            .parameter("size", self.size)
            .parameter("ops", self.ops)
            .parameter("writes", self.writes)
            .parameter("inserts", self.inserts)
            .parameter("removes", self.removes)
            .parameter("scans", self.scans)
            .parameter("scan_length", self.scan_length)
            .parameter("skew", self.skew))
    }
}

/// A map whose values start at 1 and only grow.
trait Map: View {
    fn get(&mut self, key: u64) -> Step<Option<i64>, Self>;

    /// Adds 1 to the key's value, and returns whether the key was there.
    fn increment(&mut self, key: u64) -> Step<bool, Self>;

    /// Inserts the value 1 if the key is absent, and returns whether it was.
    fn insert(&mut self, key: u64) -> Step<bool, Self>;

    fn remove(&mut self, key: u64) -> Step<Option<i64>, Self>;

    fn scan(&mut self, keys: Range<u64>, visit: impl FnMut(u64)) -> Step<(), Self> {
        scan_by_lookups(keys, |key| self.get(key), visit)
    }
}

fn scan_by_lookups<E>(
    keys: Range<u64>,
    mut get: impl FnMut(u64) -> Result<Option<i64>, E>,
    mut visit: impl FnMut(u64),
) -> Result<(), E> {
    for key in keys {
        if get(key)?.is_some() {
            visit(key);
        }
    }
    Ok(())
}

#[derive(Clone, Copy)]
enum Op {
    Get,
    Increment,
    Insert,
    Remove,
    Scan,
}

#[derive(Default)]
struct Request {
    ops: Vec<(Op, u32)>,
    writes: Cadence,
}

struct Mix<'a> {
    flags: &'a Flags,
    /// Keys lie in `0..keys`.
    keys: usize,
    /// Whether every key is always present, so that a miss is a wrong answer.
    full: bool,
    loaded: Vec<u32>,
    zipf: Option<Zipf>,
}

impl<'a> Mix<'a> {
    fn new(flags: &'a Flags, context: &Context) -> Result<Self> {
        let total = flags.inserts + flags.removes + flags.scans;
        if total > 100 {
            return Err(Error::new(format!(
                "--inserts, --removes and --scans add up to {total}%, which is over 100"
            )));
        }
        let full = flags.inserts + flags.removes == 0;
        let keys = if full { flags.size } else { 2 * flags.size };
        let mut loaded: Vec<_> = (0..keys as u32).collect();
        context.rng().shuffle(&mut loaded);
        loaded.truncate(flags.size);
        Ok(Self {
            flags,
            keys,
            full,
            loaded,
            zipf: (flags.skew > 0.0).then(|| Zipf::new(keys as u64, flags.skew)),
        })
    }

    #[inline]
    fn op(&self, rng: &mut Rng, writes: &mut Cadence) -> Op {
        let flags = self.flags;
        if !self.full || flags.scans > 0 {
            match rng.below(100) as u32 {
                roll if roll < flags.inserts => return Op::Insert,
                roll if roll < flags.inserts + flags.removes => return Op::Remove,
                roll if roll < flags.inserts + flags.removes + flags.scans => return Op::Scan,
                _ => {}
            }
        }
        if writes.next(flags.writes) { Op::Increment } else { Op::Get }
    }

    /// The operations that the default mix lacks, kept out of its loop.
    #[inline(never)]
    fn optional<V: Map>(&self, map: &mut V, op: Op, key: u64) -> Step<Ledger, V> {
        let mut change = Ledger::default();
        match op {
            Op::Insert => change = Ledger::entry(key, map.insert(key)?.into()),
            Op::Remove => change = Ledger::entry(key, -map.remove(key)?.unwrap_or(0)),
            _ => change.expect(self.scan_is_right(map, key)?),
        }
        Ok(change)
    }

    /// Whether the scan gave keys of its range in ascending order, and missed none it must see.
    fn scan_is_right<V: Map>(&self, map: &mut V, start: u64) -> Step<bool, V> {
        let end = (start + self.flags.scan_length as u64).min(self.keys as u64);
        let (mut least, mut found, mut ordered) = (start, 0, true);
        map.scan(start..end, |key| {
            ordered &= (least..end).contains(&key);
            least = key + 1;
            found += 1;
        })?;
        Ok(ordered && (!self.full || found == end - start))
    }
}

impl Workload for Mix<'_> {
    type Request = Request;

    #[inline]
    fn draw(&self, _: &Worker, rng: &mut Rng, Request { ops, writes }: &mut Request) {
        ops.clear();
        ops.extend((0..self.flags.ops).map(|_| {
            let key = match &self.zipf {
                Some(zipf) => zipf.key(rng),
                None => rng.below(self.keys as u64),
            };
            (self.op(rng, writes), key as u32)
        }));
    }

    fn preloaded(&self) -> usize {
        self.loaded.len()
    }
}

impl<V: Map> Logic<V> for Mix<'_> {
    fn load(&self, map: &mut V, index: usize) -> Step<Ledger, V> {
        let key = self.loaded[index].into();
        let mut change = Ledger::entry(key, 1);
        let inserted = self.optional(map, Op::Insert, key)?;
        change.expect(inserted == change);
        Ok(change)
    }

    #[inline]
    fn apply(&self, map: &mut V, request: &Request) -> Step<Ledger, V> {
        let mut change = Ledger::default();
        for &(op, key) in &request.ops {
            let key = key.into();
            match op {
                Op::Get => change.expect(map.get(key)?.map_or(!self.full, |value| value > 0)),
                Op::Increment if map.increment(key)? => change += Ledger::entry(key, 1),
                Op::Increment => change.expect(!self.full),
                _ => change += self.optional(map, op, key)?,
            }
        }
        Ok(change)
    }

    fn census(&self, map: &mut V, resume: Option<u64>) -> Step<Census, V> {
        census_by_place(self.keys, resume, |key| Ok(map.get(key as u64)?.unwrap_or(0)))
    }
}
