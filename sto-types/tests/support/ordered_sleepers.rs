//! Who wakes for an insert into an ordered map: the `Map` of the test binary that includes this.
//!
//! The sleepers are tasks that the test polls itself, so it knows when each has been woken.
#![cfg(not(sto_hostile))]

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Wake, Waker};

use sto_types::testkit::Rng;
use sto_types::{Options, TxResult, Txn, atomically, atomically_async, fail, try_atomically};

use crate::mischief::elsewhere;
use crate::support::resident::alone;

/// Keys with the same first field have a layer of their own in a Masstree.
type Map = crate::Map<(u64, u64), ()>;

fn key(number: u64) -> (u64, u64) {
    (number / 100, number)
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

struct Sleeper<'a> {
    task: Option<Pin<Box<dyn Future<Output = ()> + 'a>>>,
    woken: Arc<Woken>,
    runs: Rc<Cell<u32>>,
}

impl<'a> Sleeper<'a> {
    /// One that writes the keys in `writes`, and then waits until the map has one of `awaited`.
    fn new(map: &'a Map, writes: std::ops::Range<u64>, awaited: RangeInclusive<u64>) -> Self {
        let runs = Rc::new(Cell::new(0));
        let counter = runs.clone();
        let task = atomically_async(move |tx| {
            counter.set(counter.get() + 1);
            map.extend(tx, writes.clone().map(|number| (key(number), ())))?;
            tx.wait_until(has(map, tx, &awaited)?)
        });
        let woken = Arc::new(Woken(true.into()));
        let mut sleeper = Self { task: Some(Box::pin(task)), woken, runs };
        sleeper.is_done();
        sleeper
    }

    /// Polls the task for as long as it has been woken.
    fn is_done(&mut self) -> bool {
        let (waker, before) = (Waker::from(self.woken.clone()), self.runs.get());
        while self.woken.0.swap(false, SeqCst) {
            assert!(self.runs.get() < before + 5, "a sleeper keeps waking itself");
            self.task
                .take_if(|task| task.as_mut().poll(&mut Context::from_waker(&waker)).is_ready());
        }
        self.task.is_none()
    }
}

fn has<'tx>(map: &'tx Map, tx: &Txn<'tx>, numbers: &RangeInclusive<u64>) -> TxResult<bool> {
    let mut range = map.range(tx, key(*numbers.start())..=key(*numbers.end()));
    match numbers.end() - numbers.start() {
        0 => map.contains_key(tx, &key(*numbers.start())),
        width if width % 2 == 0 => Ok(range.next().transpose()?.is_some()),
        _ => Ok(range.next_back().transpose()?.is_some()),
    }
}

#[test]
fn sleepers_do_not_wake_for_distant_inserts_and_removals() {
    alone(|| {
        let map = Map::from_iter((0..300).map(|n| (key(10 * n), ())));
        let mut sleepers =
            [55..=55, 151..=159, 251..=258].map(|keys| Sleeper::new(&map, 0..0, keys));
        let mut stay_asleep = || assert!(!sleepers.iter_mut().any(Sleeper::is_done));
        for number in 1000..2000 {
            map.store(key(number), ());
            stay_asleep();
        }
        atomically(|tx| map.extend(tx, (5000..6000).map(|number| (key(number), ()))));
        stay_asleep();
        for number in 1000..2000 {
            _ = try_atomically(|tx| fail::<(), _>(map.put(tx, key(number + 2000), ())?));
            assert!(map.discard(&key(number)));
            stay_asleep();
        }
        for (sleeper, number) in sleepers.iter_mut().zip([55, 159, 251]) {
            map.store(key(number), ());
            assert!(sleeper.is_done());
            assert_eq!(sleeper.runs.get(), 2);
        }
    });
}

#[test]
fn sleepers_that_write_before_they_sleep_do_not_wake_each_other() {
    alone(|| {
        let map = Map::new();
        let mut sleepers =
            [Sleeper::new(&map, 0..250, 260..=260), Sleeper::new(&map, 270..500, 255..=265)];
        assert!(!(0..5).any(|_| sleepers.iter_mut().any(Sleeper::is_done)));
        assert_eq!(sleepers.each_ref().map(|sleeper| sleeper.runs.get()), [1, 1]);
        map.store(key(260), ());
        assert!(sleepers.iter_mut().all(Sleeper::is_done));
    });
}

#[test]
fn an_insert_wakes_a_sleeper_while_the_transaction_that_divided_its_gap_is_still_open() {
    alone(|| {
        for placeholders in [1, 5, 70, 400] {
            let map = Map::from([(key(0), ())]);
            let sleeper = Sleeper::new(&map, 0..0, 450..=450);
            _ = try_atomically(|tx| {
                map.extend(tx, (450 - placeholders..450).map(|number| (key(number), ())))?;
                elsewhere(|| map.store(key(450), ()));
                assert!(sleeper.woken.0.load(SeqCst), "{placeholders} placeholders");
                fail::<(), _>(())
            });
        }
    });
}

#[test]
fn no_wake_up_is_lost_however_the_map_changes_shape() {
    const KEYS: u64 = 400;
    let write = |map: &Map, rng: &mut Rng| {
        let (start, action) = (rng.below(KEYS), rng.below(8));
        let numbers = start..start + 1 + rng.below(if action < 2 { 1 } else { 90 });
        let other = key(start + rng.below(4));
        _ = Options::new().max_attempts(1).try_run(|tx| {
            match action {
                0..5 => map.extend(tx, numbers.clone().map(|number| (key(number), ())))?,
                _ => {
                    numbers.clone().try_for_each(|number| map.delete(tx, &key(number)).map(drop))?
                }
            }
            if action == 2 {
                elsewhere(|| map.store(other, ()));
            }
            if (2..4).contains(&action) { fail(()) } else { Ok(()) }
        });
    };
    alone(|| {
        let (map, mut rng, mut sleepers) = (Map::new(), Rng::new(7), Vec::new());
        for _ in 0..1200 {
            while sleepers.len() < 12 {
                let start = rng.below(KEYS + 200);
                let awaited = start..=start + rng.below(2) * rng.below(30);
                sleepers.push((Sleeper::new(&map, 0..0, awaited.clone()), awaited));
            }
            write(&map, &mut rng);
            sleepers.swap_remove(0);
            sleepers.retain_mut(|(sleeper, awaited)| {
                let is_done = sleeper.is_done();
                assert!(is_done || !atomically(|tx| has(&map, tx, awaited)), "{awaited:?}");
                !is_done
            });
        }
    });
}
