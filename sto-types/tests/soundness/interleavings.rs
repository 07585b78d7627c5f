//! Schedules aimed at the lazy clock, and at the hash table's growth, sweeps and length.

use std::sync::mpsc;
use std::time::Duration;

use sto_types::{Options, TArray, TBox, TCounter, THashTable, TxResult, atomically};

use crate::script::{Script, Twins, alone, elsewhere};

#[test]
fn a_commit_is_noticed_whatever_the_lead_of_its_stamps_over_the_clock() {
    let _turn = alone();
    // The padding decides whether a revalidation moves the clock.
    for (lead, padding) in (0..10).flat_map(|lead| [(lead, 0), (lead, 20)]) {
        let (twins, ahead, script) = (Twins::default(), TBox::new(0), Script::default());
        let others = TArray::from_fn(padding, |_| 0);
        (0..lead).for_each(|n| ahead.store(n));
        let mut views = Vec::new();
        atomically(|tx| {
            others.iter(tx).try_for_each(|value| value.map(drop))?;
            let first = twins.0.get(tx)?;
            ahead.get(tx)?;
            script.interrupt(|| twins.advance());
            views.push((first, twins.1.get(tx)?));
            Ok(())
        });
        assert_eq!(views, [(1, 1)]);
    }
}

#[test]
fn another_readers_moving_the_clock_does_not_hide_a_commit() {
    let (_turn, twins, script) = (alone(), Twins::default(), Script::default());
    let (many, mut views) = (TArray::from_fn(20, |_| 0), Vec::new());
    atomically(|tx| {
        let first = twins.0.get(tx)?;
        script.interrupt(|| {
            twins.advance();
            atomically(|tx| many.iter(tx).try_for_each(|n| n.map(drop)).and(twins.1.get(tx)));
        });
        views.push((first, twins.1.get(tx)?));
        Ok(())
    });
    assert_eq!(views, [(1, 1)]);
}

#[test]
fn a_predicate_that_failed_and_holds_again_shows_no_state_from_between() {
    let (_turn, stock, empty) = (alone(), TCounter::new(1), TBox::new(false));
    let set = |n| atomically(|tx| stock.set(tx, n).and(empty.set(tx, n == 0)));
    let (script, mut views) = (Script::default(), Vec::new());
    atomically(|tx| {
        let some = stock.at_least(tx, 1)?;
        script.interrupt(|| [0, 2].into_iter().for_each(set));
        views.push((some, empty.get(tx)?, stock.get(tx)?));
        Ok(())
    });
    assert_eq!(views, [(true, false, 2)]);
}

#[test]
fn growth_keeps_the_evidence_that_a_key_was_removed_since_the_snapshot() {
    let (_turn, listed, script) = (alone(), TBox::new(true), Script::default());
    let (map, mut views) = (THashTable::from([(0, ())]), Vec::new());
    atomically(|tx| {
        let expected = listed.get(tx)?;
        script.interrupt(|| {
            atomically(|tx| map.delete(tx, &0).and(listed.set(tx, false)));
            (1..500).for_each(|key| map.store(key, ()));
        });
        views.push((expected, map.contains_key(tx, &0)?));
        Ok(())
    });
    assert_eq!(views, [(false, false)]);
}

#[test]
fn a_sleeper_wakes_for_its_key_after_the_table_has_grown_and_a_placeholder_has_gone() {
    let (_turn, map, (tried, tries)) = (alone(), THashTable::new(), mpsc::channel());
    std::thread::scope(|scope| {
        let sleeper = scope.spawn(|| {
            Options::new().timeout(Duration::from_secs(60)).run(|tx| {
                tx.on_abort(|| _ = tried.send(()));
                map.get(tx, &0)?.map_or_else(|| tx.retry(), Ok)
            })
        });
        tries.recv().unwrap();
        let _ = Options::new().max_attempts(1).run(|tx| map.put(tx, 0, 1).and(tx.restart::<()>()));
        (1..500).for_each(|key| map.store(key, 0));
        elsewhere(|| map.store(0, 2));
        assert_eq!(sleeper.join().unwrap(), Ok(2));
    });
}

#[test]
fn every_attempt_sees_the_length_the_scan_and_the_lookups_agree_while_keys_move() {
    const KEYS: usize = 8;
    let _turn = alone();
    for _ in 0..10 {
        // The table holds exactly the keys in the array.
        let keys = TArray::from_fn(KEYS, |slot| slot);
        let map: THashTable<_, _> = (0..KEYS).map(|key| (key, key.to_string())).collect();
        let shuffle = |first: usize| {
            for step in first..first + 150 {
                atomically(|tx| {
                    let (old, new) = (keys.get(tx, step % KEYS)?, step + KEYS);
                    // Placeholders that are abandoned make the table grow.
                    let _ = tx.nested(|tx| {
                        (0..step % 40).try_for_each(|n| map.put(tx, !n, String::new()))?;
                        sto_types::fail::<(), _>(())
                    })?;
                    map.delete(tx, &old)?;
                    map.put(tx, new, new.to_string()).and(keys.set(tx, step % KEYS, new))
                });
            }
        };
        std::thread::scope(|scope| {
            let writers = [0, 1_000].map(|first| scope.spawn(move || shuffle(first)));
            while !writers.iter().all(|writer| writer.is_finished()) {
                let mut agreed = true;
                atomically(|tx| {
                    agreed &= map.contains_key(tx, &keys.get(tx, 0)?)?;
                    agreed &= map.keys(tx).collect::<TxResult<Vec<_>>>()?.len() == KEYS;
                    agreed &= map.len(tx)? == KEYS;
                    Ok(())
                });
                assert!(agreed);
            }
            writers.into_iter().for_each(|writer| writer.join().unwrap());
        });
    }
}
