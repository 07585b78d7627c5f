//! `single`: one `load`, `store` or `discard` at a time, against the concurrent hash maps.

use dashmap::DashMap;
use parking_lot::Mutex;
use sto_types::{DefaultHashBuilder, THashTable};

use super::MAX_SIZE;
use super::driver::Aligned;
use crate::harness::{
    Context, Engine, Error, Length, Record, Result, Rng, Verdict, ensure, limits,
};

pub(super) const ENGINES: &[Engine] =
    &[Engine::Sto, Engine::Mutex, Engine::Dashmap, Engine::Papaya];

#[derive(Debug, clap::Args)]
pub struct Single {
    /// Keys loaded, in random order. With any writes, calls draw from twice as many
    #[arg(long, default_value_t = 1_000_000, value_parser = limits::within(1..=MAX_SIZE))]
    size: usize,
    /// Percentage of calls that store or discard, in equal parts; the rest load
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = limits::percent)]
    writes: u32,
    #[command(flatten)]
    length: Length,
}

#[derive(Clone, Copy)]
enum Call {
    Load,
    Store(u64),
    Discard,
}

/// The bits of a value that say who stored it: a worker's index, or [`LOADER`]. The rest are its key.
const WRITER_BITS: u32 = 16;
const LOADER: usize = limits::MAX_THREADS;

fn value(key: u64, writer: usize) -> u64 {
    key << WRITER_BITS | writer as u64
}

impl Single {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let engine = context.require(ENGINES)?;
        if !context.opaque() {
            return Err(Error::new("single does not take --no-opacity: its calls have no options"));
        }
        // Gives `measure` a map's three calls. Only a load returns anything.
        macro_rules! on {
            ($new:expr, |$map:ident, $key:ident, $value:ident| $load:expr, $store:expr, $discard:expr) => {{
                let $map = &Aligned($new).0;
                self.measure(context, |$key, call| match call {
                    Call::Load => $load,
                    Call::Store($value) => {
                        $store;
                        None
                    }
                    Call::Discard => {
                        $discard;
                        None
                    }
                })
            }};
        }
        let hasher = DefaultHashBuilder::default();
        match engine {
            Engine::Sto => on!(
                THashTable::with_hasher(hasher),
                |map, key, value| map.load(&key),
                map.store(key, value),
                map.discard(&key)
            ),
            Engine::Dashmap => on!(
                DashMap::<u64, u64, _>::with_hasher(hasher),
                |map, key, value| map.get(&key).map(|found| *found),
                map.insert(key, value),
                map.remove(&key)
            ),
            Engine::Papaya => on!(
                papaya::HashMap::with_hasher(hasher),
                |map, key, value| map.pin().get(&key).copied(),
                map.pin().insert(key, value),
                map.pin().remove(&key)
            ),
            _ => on!(
                Mutex::new(hashbrown::HashMap::with_hasher(hasher)),
                |map, key, value| map.lock().get(&key).copied(),
                map.lock().insert(key, value),
                map.lock().remove(&key)
            ),
        }
    }

    /// Half of the keys are present if there are writes, so half of the writes change the size.
    fn keys(&self) -> usize {
        if self.writes == 0 { self.size } else { 2 * self.size }
    }

    #[inline]
    fn draw(&self, rng: &mut Rng, writer: usize) -> (u64, Call) {
        let key = rng.below(self.keys() as u64);
        if self.writes == 0 || !rng.percent(self.writes) {
            (key, Call::Load)
        } else if rng.percent(50) {
            (key, Call::Store(value(key, writer)))
        } else {
            (key, Call::Discard)
        }
    }

    fn measure(
        &self,
        context: &Context,
        make: impl Fn(u64, Call) -> Option<u64> + Sync,
    ) -> Result<Record> {
        let mut loaded = Vec::from_iter(0..self.keys() as u64);
        context.rng().shuffle(&mut loaded);
        loaded.truncate(self.size);
        loaded.iter().for_each(|&key| _ = make(key, Call::Store(value(key, LOADER))));
        let (timing, workers) = context.run_for(self.length, |worker| {
            let (mut rng, mut calls, mut wrong) = (worker.rng(), 0, 0);
            worker.repeat(|| {
                let (key, call) = self.draw(&mut rng, worker.index());
                let found = worker.call(|| make(key, call));
                let possible = found.map_or(self.writes > 0, |value| value >> WRITER_BITS == key);
                wrong += u64::from(!possible);
                calls += 1;
            });
            Trace { rng: worker.rng(), calls, wrong }
        })?;
        let record = context.record("single", timing);
        let verdict = self.check(&loaded, workers, &|key| make(key, Call::Load));
        Ok(record.parameter("size", self.size).parameter("writes", self.writes).checked(verdict))
    }

    /// Draws each worker's calls again. A key must hold what some worker wrote to it last, or what
    /// was loaded if none wrote to it.
    fn check(
        &self,
        loaded: &[u64],
        workers: Vec<Trace>,
        load: &dyn Fn(u64) -> Option<u64>,
    ) -> Verdict {
        let wrong: u64 = workers.iter().map(|worker| worker.wrong).sum();
        ensure(wrong == 0, || format!("{wrong} loads missed a key or gave another key's value"))?;
        let found = Vec::from_iter((0..self.keys() as u64).map(load));
        let mut untouched = vec![None; found.len()];
        loaded.iter().for_each(|&key| untouched[key as usize] = Some(value(key, LOADER)));
        let explain = |(found, untouched)| (found == untouched).then_some(LOADER);
        let mut explained_by = Vec::from_iter(found.iter().zip(&untouched).map(explain));
        for (writer, Trace { mut rng, calls, .. }) in workers.into_iter().enumerate() {
            for _ in 0..calls {
                let (key, written) = match self.draw(&mut rng, writer) {
                    (_, Call::Load) => continue,
                    (key, Call::Store(value)) => (key as usize, Some(value)),
                    (key, Call::Discard) => (key as usize, None),
                };
                // A write overrides the loader's and this worker's, but may precede another worker's.
                if explained_by[key].is_none_or(|by| by == LOADER || by == writer) {
                    explained_by[key] = (found[key] == written).then_some(writer);
                }
            }
        }
        match explained_by.iter().position(Option::is_none) {
            Some(key) => Err(format!("key {key} holds {:?}, which no last write left", found[key])),
            None => Ok(()),
        }
    }
}

/// What one worker did: `calls` draws from `rng`, of which `wrong` had an impossible answer.
struct Trace {
    rng: Rng,
    calls: u64,
    wrong: u64,
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The fault of a run on a map that ignores the calls that `ignores` picks.
    fn fault_of(writes: u32, ignores: fn(u64, Call) -> bool) -> Option<String> {
        let length = Length { seconds: 1.0, transactions: Some(400) };
        let map = Mutex::new(hashbrown::HashMap::new());
        let make = |key, call| match call {
            _ if ignores(key, call) => None,
            Call::Load => map.lock().get(&key).copied(),
            Call::Store(value) => map.lock().insert(key, value).and(None),
            Call::Discard => map.lock().remove(&key).and(None),
        };
        let single = Single { size: 20, writes, length };
        single.measure(&Context::new(Engine::Mutex, 2), make).unwrap().fault
    }

    #[test]
    fn the_check_finds_a_lost_store_a_lost_discard_and_a_missed_key() {
        assert_eq!(fault_of(80, |_, _| false), None);
        let lost_store = fault_of(80, |_, call| matches!(call, Call::Store(_)));
        assert!(lost_store.unwrap().contains("holds None"));
        let lost_discard = fault_of(80, |_, call| matches!(call, Call::Discard));
        assert!(lost_discard.unwrap().contains("holds Some"));
        assert!(fault_of(0, |key, _| key == 3).unwrap().contains("missed a key"));
    }
}
