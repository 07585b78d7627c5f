//! What the battery does not see of the maps: sleepers, memory, replays and failed undos.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex};

use sto_types::wrap::*;
use sto_types::{TBox, atomically, fail, try_atomically};

use crate::wakes;

macro_rules! for_each_map {
    (<$key:ty, $value:ty> |$map:ident| $body:block) => {
        for_each_map!(@ $map $body
            BoostedHashMap<$key, $value>, BoostedSkipMap<$key, $value>,
            LazyHashMap<$key, $value>, LazyHashMap<$key, $value, Pessimistic>,
            SnapshotMap<$key, $value>, SnapshotMap<$key, $value, Pessimistic>,
            PessimisticHashTable<$key, $value>, PredicatedMap<$key, $value>)
    };
    (@ $map:ident $body:block $($type:ty),*) => {{
        $(let $map = <$type>::new(); $body)*
    }};
}
pub(crate) use for_each_map;

#[test]
fn a_sleeper_wakes_for_an_insert_a_change_a_removal_and_a_new_length() {
    for_each_map!(<u8, u8> |map| {
        wakes(|tx| map.contains_key(tx, &1), || map.store(1, 1));
        wakes(|tx| Ok(map.get(tx, &1)? == Some(2)), || map.store(1, 2));
        wakes(|tx| map.try_insert(tx, 1, 3), || assert!(map.discard(&1)));
        wakes(|tx| Ok(map.len(tx)? == 2), || map.store(2, 0));
    });
}

#[test]
fn maps_take_borrowed_keys_hold_nested_objects_and_print() {
    for_each_map!(<String, Arc<TBox<u8>>> |map| {
        map.store("a".to_owned(), Arc::new(TBox::new(1)));
        atomically(|tx| tx.keep(map.get(tx, "a")?.unwrap()).set(tx, 2));
        assert_eq!(format!("{map:?}"), r#"{"a": TBox(2)}"#);
        let entries = Vec::from_iter(map.into_iter().map(|(key, value)| (key, value.load())));
        assert_eq!(entries, [("a".to_owned(), 2)]);
    });
    let set = BoostedHashSet::from([4]);
    assert_eq!(format!("{set:?}"), "{4}");
    assert_eq!(Vec::from_iter(set), [4]);
}

#[test]
fn predicates_of_missing_keys_are_reclaimed() {
    let map = PredicatedMap::new();
    for key in 0..500 {
        assert_eq!(map.load(&key), None);
        _ = try_atomically(|tx| {
            map.put(tx, key + 1000, ()).map_err(Into::into).and(fail::<(), _>(()))
        });
        map.store(key, ());
        assert!(key < 3 || map.discard(&key));
    }
    assert_eq!(map.predicates(), 3);
}

/// A map that lists the calls to `set`.
#[derive(Default)]
struct Logged(Mutex<Vec<(u8, Option<u8>)>>);

impl Logged {
    fn entries(&self) -> BTreeMap<u8, u8> {
        let latest: BTreeMap<_, _> = self.0.lock().unwrap().iter().copied().collect();
        latest.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
    }
}

impl ConcurrentMap for Logged {
    type Key = u8;
    type Value = u8;

    fn set(&self, key: u8, value: Option<u8>) -> Option<u8> {
        self.0.lock().unwrap().push((key, value));
        None
    }

    fn for_each(&self, mut visit: impl FnMut(&u8, &u8)) {
        self.entries().iter().for_each(|(key, value)| visit(key, value));
    }
}

impl Find<u8> for Logged {
    fn find<R>(&self, key: &u8, look: impl FnOnce(&u8, &u8) -> R) -> Option<R> {
        self.entries().get(key).map(|value| look(key, value))
    }
}

#[test]
fn a_lazy_map_replays_one_change_for_each_key_and_none_for_an_abort() {
    let map = LazyMap::<Logged>::new();
    let churn = |commit: bool| {
        try_atomically(|tx| {
            (0..50).try_for_each(|value| map.put(tx, value % 2, value))?;
            assert_eq!(map.len(tx)?, 2);
            if commit { Ok(()) } else { fail(()) }
        })
    };
    assert_eq!([churn(false), churn(true)], [Err(()), Ok(())]);
    assert_eq!(map.into_inner().0.into_inner().unwrap(), [(0, Some(48)), (1, Some(49))]);
}

thread_local! {
    /// How many more times a `Cursed` can be hashed. After that, every try panics.
    static GRACE: Cell<u32> = const { Cell::new(u32::MAX) };
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Cursed(u8);

impl Hash for Cursed {
    fn hash<H: Hasher>(&self, state: &mut H) {
        GRACE.set(GRACE.get().checked_sub(1).unwrap_or_else(|| resume_unwind(Box::new(()))));
        self.0.hash(state);
    }
}

#[test]
fn a_key_that_goes_on_panicking_through_the_undo_leaves_all_or_nothing() {
    for_each_map!(<Cursed, u8> |map| {
        map.store(Cursed(0), 0);
        map.store(Cursed(1), 1);
        for grace in 0.. {
            GRACE.set(grace);
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                atomically(|tx| {
                    map.put(tx, Cursed(0), 9)?;
                    map.delete(tx, &Cursed(1))?;
                    map.put(tx, Cursed(2), 9)
                });
            }));
            GRACE.set(u32::MAX);
            let found = [0, 1, 2].map(|key| map.load(&Cursed(key)));
            if outcome.is_ok() {
                assert_eq!(found, [Some(9), None, Some(9)]);
                break;
            }
            assert_eq!(found, [Some(0), Some(1), None], "after {grace} hashes");
        }
    });
}

#[test]
fn stress_nobody_sees_a_replay_that_is_undone() {
    let map = LazyHashMap::<Cursed, u8>::from([(Cursed(0), 0), (Cursed(1), 0)]);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for _ in 0..2000 {
                let doomed = || {
                    atomically(|tx| {
                        GRACE.set(u32::MAX);
                        map.put(tx, Cursed(0), 1).and(map.put(tx, Cursed(1), 1))?;
                        GRACE.set(1);
                        Ok(())
                    });
                };
                assert!(catch_unwind(AssertUnwindSafe(doomed)).is_err());
            }
        });
        while !writer.is_finished() {
            atomically(|tx| map.get(tx, &Cursed(0)).map(|value| assert_eq!(value, Some(0))));
        }
    });
}

#[test]
fn a_lazy_map_without_log_combining_replays_every_change_that_stays() {
    let map = LazyMap::<Logged>::new().log_combining(false);
    let seen = atomically(|tx| {
        map.put(tx, 1, 1).and(map.delete(tx, &1)).and(map.put(tx, 1, 2))?;
        _ = tx.nested(|tx| fail::<(), _>(map.put(tx, 1, 3).and(map.put(tx, 2, 3))?))?;
        Ok((map.len(tx)?, map.to_vec(tx)?))
    });
    assert_eq!(seen, (1, vec![(1, 2)]));
    assert_eq!(map.into_inner().0.into_inner().unwrap(), [(1, Some(1)), (1, None), (1, Some(2))]);
}
