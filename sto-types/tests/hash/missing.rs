//! Who conflicts with, and who wakes, a transaction that found keys missing.

use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::{Context, Wake, Waker};
use std::thread;

use sto_types::{Options, TBox, atomically, atomically_async};

use crate::probe::{Placed, Probe};
use crate::process::alone;
use crate::{Map, elsewhere};

/// Keys from here on are never looked up.
const OTHERS: u64 = 1 << 20;

fn come_and_go(map: &Placed, keys: Range<u64>) {
    keys.clone().for_each(|key| map.store(key, 0));
    keys.for_each(|key| assert!(map.discard(&key)));
}

/// The attempts of a transaction that finds the keys below `misses` missing and writes a box.
///
/// `rival` runs on another thread in the middle of each validation, and is told how many came before.
fn attempts(misses: u64, rival: impl Fn(&Placed, u32) + Send + Sync + 'static) -> u32 {
    // A thread remembers why it last lost, so each count gets a new one.
    elsewhere(move || {
        let (map, written, mut attempts) = (Arc::new(Placed::default()), TBox::new(0), 0);
        let shared = map.clone();
        let probe = Probe::new(move |before| elsewhere(|| rival(&shared, before)));
        let outcome = Options::new().max_attempts(5).run(|tx| {
            attempts += 1;
            (0..misses).try_for_each(|key| map.get(tx, &key).map(drop))?;
            probe.join(tx);
            written.set(tx, 1)
        });
        outcome.map_or(u32::MAX, |()| attempts)
    })
}

#[test]
fn other_keys_that_come_and_go_in_a_validation_cost_one_attempt_at_most() {
    // Thirty removals are more than a segment remembers, and 2,000 keys split and merge it.
    for (misses, others, expected) in
        [(1, 10, 1), (1, 30, 2), (1, 2000, 2), (10_000, 10, 1), (10_000, 30, 1), (10_000, 2000, 1)]
    {
        let rival = move |map: &Placed, _| come_and_go(map, OTHERS..OTHERS + others);
        assert_eq!(attempts(misses, rival), expected, "{misses} misses and {others} other keys");
    }
}

#[test]
fn a_missing_key_that_comes_and_goes_in_a_validation_is_noticed() {
    for misses in [1, 1000] {
        for (before, after) in [(0, 0), (5, 5), (0, 30), (30, 0), (0, 2000), (2000, 0)] {
            let rival = move |map: &Placed, earlier| {
                if earlier == 0 {
                    come_and_go(map, OTHERS..OTHERS + before);
                    come_and_go(map, 0..1);
                    come_and_go(map, OTHERS..OTHERS + after);
                }
            };
            assert_eq!(attempts(misses, rival), 2, "{misses} misses, {before} and {after} others");
        }
    }
}

#[test]
fn so_is_one_that_comes_and_stays_or_goes_just_before_a_split() {
    for stays in [true, false] {
        let rival = move |map: &Placed, earlier| {
            if earlier == 0 {
                map.store(0, 0);
                assert!(stays || map.discard(&0));
                (OTHERS..OTHERS + 2000).for_each(|key| map.store(key, 0));
            }
        };
        assert_eq!(attempts(1, rival), 2);
    }
}

#[test]
fn a_key_that_was_removed_since_the_first_read_does_not_read_as_always_missing() {
    // With many misses the removal is logged, and with other keys its segment is replaced.
    for (misses, others) in [(0, 0), (0, 2000), (1000, 0), (1000, 2000)] {
        let (map, moved) = (Placed::from_iter([(0, 0)]), TBox::new(false));
        atomically(|tx| {
            (1..misses).try_for_each(|key| map.get(tx, &key).map(drop))?;
            let had_moved = moved.get(tx)?;
            if !had_moved {
                elsewhere(|| {
                    atomically(|tx| map.delete(tx, &0).and(moved.set(tx, true)));
                    come_and_go(&map, OTHERS..OTHERS + others);
                });
            }
            assert_ne!(map.contains_key(tx, &0)?, had_moved, "{misses} misses, {others} others");
            Ok(())
        });
    }
}

#[test]
fn ten_thousand_misses_and_a_write_commit_beside_a_running_rival() {
    alone(|| {
        let (map, written) = (Map::new(), TBox::new(0));
        let (progress, stop) = (AtomicU64::new(0), AtomicBool::new(false));
        let attempts = thread::scope(|scope| {
            let rival = scope.spawn(|| {
                while !stop.load(SeqCst) {
                    let key = OTHERS + progress.fetch_add(1, SeqCst);
                    map.store(key + 1000, 0);
                    map.discard(&key);
                }
            });
            let attempts = [(); 20].map(|()| {
                let mut attempts = 0;
                atomically(|tx| {
                    attempts += 1;
                    for key in 0..10_000 {
                        // On one core too, the rival gets turns while the transaction is open.
                        let seen = progress.load(SeqCst);
                        let has_stalled = || progress.load(SeqCst) == seen && !rival.is_finished();
                        while key % 2000 == 0 && attempts <= 2 && has_stalled() {
                            thread::yield_now();
                        }
                        map.get(tx, &key)?;
                    }
                    written.set(tx, 1)
                });
                attempts
            });
            stop.store(true, SeqCst);
            attempts
        });
        println!("attempts: {attempts:?}");
        assert!(attempts.iter().all(|&attempts| attempts <= 2));
    });
}

#[test]
fn a_sleeper_wakes_for_its_missing_key_and_for_no_other() {
    struct Wakes(AtomicU64);

    impl Wake for Wakes {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, SeqCst);
        }
    }

    alone(|| {
        let (map, wakes) = (Map::new(), Arc::new(Wakes(AtomicU64::new(0))));
        let waker = Waker::from(wakes.clone());
        let mut sleeper = pin!(atomically_async(|tx| tx.wait_until(map.contains_key(tx, &0)?)));
        let mut poll = || sleeper.as_mut().poll(&mut Context::from_waker(&waker));
        assert!(poll().is_pending());
        (1..5000).for_each(|key| map.store(key, 0));
        (1..4900).for_each(|key| assert!(map.discard(&key)));
        assert_eq!(wakes.0.load(SeqCst), 0);
        map.store(0, 0);
        assert_eq!(wakes.0.load(SeqCst), 1);
        assert!(poll().is_ready());
    });
}
