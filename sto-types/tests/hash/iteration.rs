//! Iteration while the table grows and shrinks beneath it.

use std::ops::Range;
use std::sync::mpsc;
use std::thread::{self, Scope, ScopedJoinHandle};

use sto_types::testkit::Rng;
use sto_types::{Options, THashSet, atomically, fail, try_atomically};

use crate::process::alone;
use crate::{Map, chase};

/// Another thread's open transaction, which has linked keys that it will never commit. So the table
/// grows, and shrinks again, and no reader has cause to start over.
struct Swelling<'scope>(mpsc::Sender<()>, ScopedJoinHandle<'scope, ()>);

impl<'scope> Swelling<'scope> {
    fn new(scope: &'scope Scope<'scope, '_>, map: &'scope Map, keys: Range<u64>) -> Self {
        let ((link, linked), (end, ended)) = (mpsc::channel(), mpsc::channel());
        let thread = scope.spawn(move || {
            _ = try_atomically(|tx| {
                map.extend(tx, keys.clone().map(|key| (key, 0)))?;
                link.send(()).unwrap();
                fail::<(), _>(ended.recv())
            });
        });
        linked.recv().unwrap();
        Self(end, thread)
    }

    fn end(self) {
        drop(self.0);
        self.1.join().unwrap();
    }
}

#[test]
fn each_key_that_stays_comes_exactly_once_however_the_table_is_resized() {
    alone(|| (0..24).for_each(iterate_while_resizing));
}

fn iterate_while_resizing(seed: u64) {
    let mut rng = Rng::new(seed);
    let len = [12, 200, 1500][seed as usize % 3];
    let map = &Map::from_iter((0..len).map(|key| (key, key)));
    thread::scope(|scope| {
        let mut swellings = 0;
        let mut toggle = |open: Option<_>, rng: &mut Rng| {
            open.map(Swelling::end).is_none().then(|| {
                swellings += 1;
                let first = swellings << 32;
                Swelling::new(scope, map, first..first + rng.below(6000))
            })
        };
        let mut open = seed.is_multiple_of(2).then(|| toggle(None, &mut rng)).flatten();
        // Passing its own removals makes a transaction's next iteration begin part of the way round.
        let removals = if seed % 4 < 2 { 0 } else { rng.below(len) };
        let outcome = Options::new().max_attempts(1).run(|tx| {
            let mut seen = Vec::new();
            for _ in 0..removals {
                seen.push(map.keys(tx).next().unwrap()?);
                map.delete(tx, seen.last().unwrap())?;
            }
            for key in map.keys(tx) {
                seen.push(key?);
                if rng.below(len - removals) < 3 {
                    open = toggle(open.take(), &mut rng);
                }
            }
            Ok(seen)
        });
        let mut seen = outcome.expect("resizing aborts nobody");
        seen.sort_unstable();
        assert!(seen.into_iter().eq(0..len), "seed {seed}");
    });
}

#[test]
fn an_iteration_ends_beside_a_faster_inserter() {
    alone(|| {
        chase::ends(
            || THashSet::<u64>::from_iter(0..chase::START),
            |set, tx, key| set.put(tx, key),
            |set, tx, step| set.iter(tx).try_for_each(|key| key.map(|_| step())),
        );
    });
}

#[test]
fn an_iteration_ends_though_its_own_transaction_inserts_faster() {
    let map = Map::from_iter((0..1000).map(|key| (key, 0)));
    let old_keys = atomically(|tx| {
        let mut old_keys = 0;
        for (step, key) in (1..).zip(map.keys(tx)) {
            assert!(step < 20_000, "the iteration goes on and on");
            old_keys += u64::from(key? < 1000);
            map.extend(tx, (0..4).map(|number| (1000 * step + number, 0)))?;
        }
        Ok(old_keys)
    });
    assert_eq!(old_keys, 1000);
}
