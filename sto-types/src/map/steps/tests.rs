//! Each operation's cost, counted at one size and at ten times that size.

use super::STEPS;
use crate::{Options, TxResult, Txn};

const SMALL: u64 = 200;

/// Asserts that `n` rounds in one transaction, its sweeps included, take about `n log n` steps.
#[track_caller]
fn scales<T>(
    name: &str,
    make: fn(u64) -> T,
    round: impl for<'tx> Fn(&'tx T, &Txn<'tx>, u64, u64) -> TxResult<()>,
) {
    let [small, large] = [SMALL, 10 * SMALL].map(|n| {
        let subject = make(n);
        let outcome = Options::new().run(|tx| {
            // Another test's escalation may make it run again.
            STEPS.set(0);
            (0..n).try_for_each(|index| round(&subject, tx, index, n))
        });
        assert_eq!(outcome, Ok(()));
        STEPS.get()
    });
    assert!(large <= 18 * small, "{name}: {small} steps became {large}");
}

/// Visits each index below `n` once, in a scattered order.
fn scatter(index: u64, n: u64) -> u64 {
    index * 7919 % n
}

macro_rules! ordered_map {
    ($module:ident, $map:ident) => {
        mod $module {
            use super::{scales, scatter};

            type Map = crate::$map<u64, u64>;

            /// The even keys below `2 * n`.
            fn evens(n: u64) -> Map {
                (0..n).map(|key| (2 * key, key)).collect()
            }

            #[test]
            fn looking_at_an_end_and_deleting_it_passes_no_removal_twice() {
                scales("last_key_value", evens, |map, tx, _, _| {
                    let (key, _) = map.last_key_value(tx)?.unwrap();
                    map.delete(tx, &key).map(drop)
                });
                scales("iter", evens, |map, tx, _, _| {
                    let (key, _) = map.iter(tx).next().unwrap()?;
                    map.delete(tx, &key).map(drop)
                });
                scales("range", evens, |map, tx, _, n| {
                    let (key, _) = map.range(tx, ..2 * n).next_back().unwrap()?;
                    map.delete(tx, &key).map(drop)
                });
                scales("pop_first", evens, |map, tx, _, _| map.pop_first(tx).map(drop));
                scales("pop_last", evens, |map, tx, _, _| map.pop_last(tx).map(drop));
            }

            #[test]
            fn nor_does_taking_from_many_ranges_or_from_anywhere() {
                scales("ten ranges in turn", evens, |map, tx, index, n| {
                    let start = index % 10 * n / 5;
                    let (key, _) = map.range(tx, start..start + n / 5).next().unwrap()?;
                    map.delete(tx, &key).map(drop)
                });
                scales("the nearest to a point", evens, |map, tx, index, n| {
                    let point = scatter(index, n) / 2;
                    let (key, _) = map.range(tx, point..).next().unwrap()?;
                    map.delete(tx, &key).map(drop)
                });
            }

            #[test]
            fn nor_does_writing_among_the_removals_or_rolling_back() {
                scales("put among removals", evens, |map, tx, index, n| {
                    map.pop_first(tx)?;
                    map.put(tx, 2 * scatter(index, n).min(index) + 1, 0)?;
                    map.pop_first(tx).map(drop)
                });
                scales("abandoned pops", evens, |map, tx, _, _| {
                    tx.or_else(|tx| map.pop_first(tx).and(tx.retry()), |_| Ok(()))?;
                    map.pop_first(tx).map(drop)
                });
                scales("a map that is reused", evens, |map, tx, index, _| {
                    map.put(tx, 2 * index + 1, 0)?;
                    map.drain(tx)?;
                    map.clear(tx)
                });
            }

            #[test]
            fn an_operation_on_one_key_takes_a_search_whatever_came_before() {
                scales("reads", evens, |map, tx, index, n| {
                    let key = scatter(index, n);
                    map.get(tx, &key)?;
                    map.range(tx, key..).take(3).try_for_each(|pair| pair.map(drop))?;
                    map.len_at_most(tx, index as usize).and(map.len(tx)).map(drop)
                });
                for order in [|index, _| index, |index, n| n - index, scatter] {
                    scales("writes", evens, |map, tx, index, n| {
                        let key = 2 * order(index, n);
                        map.entry(tx, key + 1)?.or_insert(0)?;
                        map.upsert_at_commit(tx, 4 * n + key, |_| 0)?;
                        map.update(tx, &key, |value| value + 1)?;
                        map.remove(tx, &key)?;
                        map.len_at_least(tx, index as usize).and(map.len(tx)).map(drop)
                    });
                }
            }

            #[test]
            fn a_whole_scan_takes_linear_time() {
                scales("retain, iter and drain", evens, |map, tx, index, n| {
                    if index == 0 {
                        map.retain(tx, |key, _| key % 20 < 10)?;
                        assert_eq!(map.iter(tx).rev().count() as u64, n / 2);
                        assert_eq!(map.drain(tx)?.len() as u64, n / 2);
                    }
                    Ok(())
                });
            }
        }
    };
}

ordered_map!(rbtree, TRBTree);
ordered_map!(masstree, TMasstree);

#[test]
fn taking_from_each_prefix_of_a_masstree_passes_no_removal_twice() {
    let make = |n| crate::TMasstree::from_iter((0..n).map(|key| ((key % 4, 0_u128, key), ())));
    scales("prefix", make, |map, tx, index, _| {
        let (key, ()) = map.prefix(tx, &(index % 4,)).next_back().unwrap()?;
        map.delete(tx, &key).map(drop)
    });
}

macro_rules! list {
    ($test:ident, $list:ident) => {
        #[test]
        fn $test() {
            let evens = |n| crate::$list::from_iter((0..n).map(|key| 2 * key));
            scales("pop_first", evens, |list, tx, _, _| list.pop_first(tx).map(drop));
            scales("first and remove", evens, |list, tx, _, _| {
                let first = list.first(tx)?.unwrap();
                list.remove(tx, &first).and(list.len(tx)).map(drop)
            });
            scales("pop_first and insert", evens, |list, tx, _, _| {
                let first = list.pop_first(tx)?.unwrap();
                list.insert(tx, first + 1)?;
                list.iter(tx).next().transpose().and(list.pop_first(tx)).map(drop)
            });
            scales("retain and drain", evens, |list, tx, index, _| match index {
                0 => list.retain(tx, |key| key % 4 == 0),
                1 => list.drain(tx).map(drop),
                _ => Ok(()),
            });
        }
    };
}

list!(taking_from_the_front_of_a_list_passes_no_removal_twice, TList);
list!(taking_from_the_front_of_a_list_set_passes_no_removal_twice, TListSet);

#[test]
fn asking_each_of_many_written_maps_for_its_length_or_contents_takes_linear_time() {
    macro_rules! check {
        ($type:ty, |$map:ident, $tx:ident| $write:expr) => {
            for iterates in [false, true] {
                let make = |n| Vec::from_iter((0..n).map(|_| <$type>::new()));
                scales(stringify!($type), make, |maps, $tx, index, _| {
                    if index == 0 {
                        maps.iter().try_for_each(|$map| $write)?;
                    }
                    let map = &maps[index as usize];
                    assert_eq!(if iterates { map.iter($tx).count() } else { map.len($tx)? }, 1);
                    Ok(())
                });
            }
        };
    }
    check!(crate::THashTable<u64, u64>, |map, tx| map.put(tx, 1, 1));
    check!(crate::TRBTree<u64, u64>, |map, tx| map.put(tx, 1, 1));
    check!(crate::TMasstree<u64, u64>, |map, tx| map.put(tx, 1, 1));
    check!(crate::TList<u64>, |list, tx| list.insert(tx, 1));
}
