//! The test kit's checks, and contended runs that end with a check of the structure.

use std::thread;

use sto_types::testkit::{Battery, check, hostile};
use sto_types::{TMasstree, TxResult, atomically, fail, try_atomically};

use crate::subjects::{Deep, Flat, Wide};
use crate::support::Natives;
use crate::{Key, Random};

const ROUNDS: u64 = if cfg!(sto_hostile) { 1500 } else { 4000 };

fn on_threads(count: u64, work: impl Fn(u64) + Sync) {
    let work = &work;
    thread::scope(|scope| {
        (0..count).for_each(|seed| _ = scope.spawn(move || hostile(seed, || work(seed))));
    });
}

#[test]
fn a_map_of_one_leaf_passes_the_battery() {
    check::<Flat>();
}

#[test]
fn a_map_of_several_leaves_passes_the_battery() {
    check::<Wide>();
}

#[test]
fn a_map_of_several_layers_passes_the_battery() {
    check::<Deep>();
}

#[test]
fn maps_mix_with_other_types_on_many_threads() {
    Battery::new().threads(8).histories::<((Flat, Deep), Natives)>();
}

/// Threads move tokens to random keys while others count them from either end.
fn tokens_are_seen_exactly_once<K: Key>(key: fn(&mut Random) -> K) {
    let mut random = Random(0);
    let map = TMasstree::from_iter((0..70).map(|_| (key(&mut random), 1_u64)));
    let total = atomically(|tx| map.len(tx)) as u64;
    on_threads(4, |seed| {
        let mut random = Random(seed);
        for _ in 0..ROUNDS {
            let (target, choice) = (key(&mut random), random.below(16));
            atomically(|tx| {
                let (_, tokens) = match choice {
                    0 => {
                        return map.values(tx).sum::<TxResult<u64>>().map(|n| assert_eq!(n, total));
                    }
                    1 => {
                        return map
                            .values(tx)
                            .rev()
                            .sum::<TxResult<u64>>()
                            .map(|n| assert_eq!(n, total));
                    }
                    2..9 => map.pop_first(tx)?.unwrap(),
                    _ => map.pop_last(tx)?.unwrap(),
                };
                map.upsert_at_commit(tx, target.clone(), move |old| old.unwrap_or(&0) + 1)?;
                match tokens - 1 {
                    0 => Ok(()),
                    rest => map.upsert_at_commit(tx, key(&mut Random(rest)), move |old| {
                        old.unwrap_or(&0) + rest
                    }),
                }
            });
        }
    });
    map.check_invariants();
    assert_eq!(map.into_iter().map(|(_, tokens)| tokens).sum::<u64>(), total);
}

#[test]
fn scans_see_each_moving_token_exactly_once() {
    tokens_are_seen_exactly_once(Random::next);
    tokens_are_seen_exactly_once(Random::bytes);
}

/// Each thread fills and empties runs of its own keys, which lie among the others'.
fn no_key_is_lost_or_revived<K: Key>(key: fn(u64) -> K) {
    const THREADS: u64 = 4;
    let map = TMasstree::from([(key(1000), 0)]);
    on_threads(THREADS, |thread| {
        let mut random = Random(thread);
        for _ in 0..ROUNDS / 100 {
            let start = 1001 * random.below(2) + 20 * random.below(8);
            let run = (start..start + random.below(200)).map(|n| n * THREADS + thread);
            let mut keys = Vec::from_iter(run.filter(|&n| n != 1000).map(key));
            if random.below(2) == 0 {
                keys.reverse();
            }
            for new in &keys {
                let _ = try_atomically(|tx| fail::<(), _>(map.put(tx, new.clone(), 9)?));
                assert!(atomically(|tx| map.try_insert(tx, new.clone(), thread)));
            }
            for old in &keys {
                assert_eq!((map.load(old), map.load(&key(1000))), (Some(thread), Some(0)));
                assert!(map.discard(old));
            }
        }
    });
    map.check_invariants();
    assert_eq!(Vec::from_iter(map), [(key(1000), 0)]);
}

#[test]
fn inserts_stay_reachable_while_nodes_split_and_are_freed() {
    no_key_is_lost_or_revived(|number| number);
    no_key_is_lost_or_revived(|number| (number / 64, number / 3, number));
}
