//! What operations cost, in calls of the keys' `Hash` and `Eq`.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use sto_types::{GaveUp, MapEntry, Options, THashTable, TxResult, Txn, atomically};

use crate::probe::Identity;

thread_local! {
    static STEPS: Cell<usize> = const { Cell::new(0) };
    /// What this thread does when it next hashes the key zero.
    static AT_ZERO: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
}

#[derive(Clone, Copy, Eq)]
struct Key(u64);

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        STEPS.set(STEPS.get() + 1);
        self.0 == other.0
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        STEPS.set(STEPS.get() + 1);
        if self.0 == 0 {
            AT_ZERO.take().into_iter().for_each(|action| action());
        }
        state.write_u64(self.0);
    }
}

/// Its hasher has fixed keys, so every run takes the same steps.
type Map = THashTable<Key, u64, std::hash::BuildHasherDefault<std::hash::DefaultHasher>>;
type Placed = THashTable<Key, u64, std::hash::BuildHasherDefault<Identity>>;

fn steps(work: impl FnOnce()) -> usize {
    let before = STEPS.get();
    work();
    STEPS.get() - before
}

#[test]
fn no_insert_or_removal_does_a_hundredth_of_the_work() {
    // The fewer the keys, the larger one rehash's share.
    let n = if cfg!(debug_assertions) { 100_000 } else { 1_500_000 };
    let map = Map::default();
    let calls: [&dyn Fn(Key); 2] = [&|key| map.store(key, 0), &|key| assert!(map.discard(&key))];
    for call in calls {
        let each = Vec::from_iter((0..n).map(|key| steps(|| call(Key(key)))));
        let (worst, total) = (*each.iter().max().unwrap(), each.iter().sum::<usize>());
        println!("the worst call took {worst} of {total} steps");
        assert!(100 * worst < total && worst < 2000 && total < 6 * each.len());
    }
}

#[test]
fn a_stalled_rehash_delays_only_its_own_segment_and_not_past_a_deadline() {
    // Bit 7 chooses between two segments. These keys are all in the first.
    let crowded = |number: u64| Key(number / 128 * 256 + number % 128);
    let map = &Placed::with_capacity_and_hasher(1000, Default::default());
    map.store(Key(0), 7);
    let ((stall, stalled), (resume, resumed)) = (mpsc::channel(), mpsc::channel::<()>());
    thread::scope(|scope| {
        scope.spawn(move || {
            AT_ZERO.set(Some(Box::new(move || _ = stall.send(()).map(|()| resumed.recv()))));
            (1..1000).for_each(|number| map.store(crowded(number), 0));
            AT_ZERO.take();
        });
        let _resume = resume;
        stalled.recv().expect("the segment grew");
        let hurried = Options::new().timeout(Duration::from_millis(5));
        assert_eq!(hurried.run(|tx| map.put(tx, crowded(5000), 0)), Err(GaveUp::Deadline));
        atomically(|tx| {
            assert_eq!((map.get(tx, &Key(0))?, map.get(tx, &crowded(5000))?), (Some(7), None));
            map.put(tx, Key(0), 8).and(map.put(tx, Key(128), 0))
        });
        assert!(map.discard(&Key(128)));
    });
    assert_eq!((atomically(|tx| map.len(tx)), map.load(&Key(0))), (1000, Some(8)));
}

#[test]
fn a_hash_that_panics_in_a_rehash_loses_no_key_and_keeps_no_lock() {
    let panics = |call: &dyn Fn()| std::panic::catch_unwind(std::panic::AssertUnwindSafe(call));
    let map = Map::from_iter([(Key(0), 0)]);
    AT_ZERO.set(Some(Box::new(|| panic!("growing"))));
    let failed = (1..2000).filter(|&key| panics(&|| map.store(Key(key), key)).is_err());
    let [failed] = Vec::from_iter(failed)[..] else { panic!("one insert should fail") };
    assert!((0..2000).all(|key| map.load(&Key(key)) == (key != failed).then_some(key)));

    AT_ZERO.set(Some(Box::new(|| panic!("shrinking"))));
    assert_eq!((1..2000).filter(|&key| panics(&|| _ = map.discard(&Key(key))).is_err()).count(), 1);
    assert_eq!(Vec::from_iter(map.into_iter().map(|(key, _)| key.0)), [0]);
}

#[test]
fn each_operation_costs_the_same_in_a_table_and_a_transaction_ten_times_as_large() {
    type Operation = for<'tx> fn(&'tx Map, &Txn<'tx>, Key) -> TxResult<()>;
    let operations: [(&str, Operation); 10] = [
        ("get", |map, tx, key| map.get(tx, &key).map(drop)),
        ("a miss", |map, tx, key| map.get(tx, &Key(!key.0)).map(drop)),
        ("update", |map, tx, key| map.update(tx, &key, |value| value + 1).map(drop)),
        ("put", |map, tx, key| map.put(tx, Key(!key.0), 0)),
        ("upsert", |map, tx, key| map.upsert_at_commit(tx, Key(!key.0), |_| 0)),
        ("delete", |map, tx, key| map.delete(tx, &key).map(drop)),
        ("len", |map, tx, key| map.delete(tx, &key).and(map.len(tx)).map(drop)),
        ("entry", |map, tx, key| map.entry(tx, Key(!key.0))?.or_insert(0).map(drop)),
        ("drain", |map, tx, key| if key.0 == 0 { map.drain(tx).map(drop) } else { Ok(()) }),
        ("taking the first", |map, tx, _| {
            let first = map.keys(tx).next().unwrap()?;
            let MapEntry::Occupied(entry) = map.entry(tx, first)? else { unreachable!() };
            entry.remove().map(drop)
        }),
    ];
    for (name, operation) in operations {
        for n in [1000, 10_000] {
            let map = Map::from_iter((0..n).map(|key| (Key(key), 0)));
            let taken =
                steps(|| atomically(|tx| (0..n).try_for_each(|key| operation(&map, tx, Key(key)))));
            assert!(taken < 10 * n as usize, "{name} took {taken} steps for {n} keys");
        }
    }
}
