//! The kit fails wrappers that call users' code at the wrong moment.

use std::collections::BTreeMap;
use std::sync::{PoisonError, RwLock, RwLockWriteGuard, TryLockError};

use sto_types::testkit::{Battery, Fragile, Rng, Subject, check};
use sto_types::wrap::{BoostedMap, ConcurrentMap, Find, LazyMap};
use sto_types::{TQueue, TxResult, Txn};

use crate::faulty::assert_fails;

/// A queue whose `pop` may remove the value before it has made the copy.
struct Queue<const CLONES_LAST: bool>(TQueue<Fragile>);

impl<const CLONES_LAST: bool> Subject for Queue<CLONES_LAST> {
    type Model = Vec<u64>;
    /// A value to push, or else a pop.
    type Op = Option<u64>;
    type Output = Option<u64>;

    fn make(_: &mut Rng) -> (Self, Vec<u64>) {
        (Self(TQueue::new()), Vec::new())
    }

    fn draw(rng: &mut Rng) -> Option<u64> {
        rng.one_in(2).then(|| rng.below(1000))
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &Option<u64>) -> TxResult<Option<u64>> {
        let popped = match *op {
            Some(value) => self.0.push(tx, Fragile::new(value)).map(|()| None)?,
            None if CLONES_LAST => self.0.pop_ref(tx)?.cloned(),
            None => self.0.pop(tx)?,
        };
        Ok(popped.map(|value| value.get()))
    }

    fn expect(model: &mut Vec<u64>, op: &Option<u64>) -> Option<u64> {
        model.extend(*op);
        (op.is_none() && !model.is_empty()).then(|| model.remove(0))
    }

    fn is_indivisible(_: &Option<u64>) -> bool {
        true
    }
}

#[test]
fn a_pop_that_loses_its_value_to_a_caught_panic_is_found() {
    check::<Queue<false>>();
    Battery::new().panics::<Queue<true>>();
    assert_fails(Battery::caught_panics::<Queue<true>>, Battery::new(), "model refuses");
}

const NONE: u8 = 0;
const WAITS_IN_THE_COMMIT: u8 = 1;
const LOSES_KEYS_AS_IT_REBUILDS: u8 = 2;

/// A map behind one lock, which rebuilds itself once in many changes.
#[derive(Default)]
struct Locked<const FAULT: u8>(RwLock<(BTreeMap<u64, Fragile>, u64)>);

type Entries<'a> = RwLockWriteGuard<'a, (BTreeMap<u64, Fragile>, u64)>;

impl<const FAULT: u8> Locked<FAULT> {
    fn lock(&self) -> Entries<'_> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }

    fn change(mut locked: Entries<'_>, key: u64, value: Option<Fragile>) -> Option<Fragile> {
        let (map, changes) = &mut *locked;
        *changes += 1;
        if FAULT == LOSES_KEYS_AS_IT_REBUILDS && *changes >= 50 {
            let old = std::mem::take(map);
            map.extend(old.iter().map(|(&key, value)| (key, value.clone())));
            *changes = 0;
        }
        match value {
            Some(value) => map.insert(key, value),
            None => map.remove(&key),
        }
    }
}

impl<const FAULT: u8> ConcurrentMap for Locked<FAULT> {
    type Key = u64;
    type Value = Fragile;

    fn set(&self, key: u64, value: Option<Fragile>) -> Option<Fragile> {
        Self::change(self.lock(), key, value)
    }

    fn try_set(
        &self,
        key: u64,
        value: Option<Fragile>,
    ) -> Result<Option<Fragile>, (u64, Option<Fragile>)> {
        match self.0.try_write() {
            Ok(locked) => Ok(Self::change(locked, key, value)),
            Err(TryLockError::Poisoned(locked)) => {
                Ok(Self::change(locked.into_inner(), key, value))
            }
            Err(_) if FAULT == WAITS_IN_THE_COMMIT => Ok(self.set(key, value)),
            Err(_) => Err((key, value)),
        }
    }

    fn for_each(&self, mut visit: impl FnMut(&u64, &Fragile)) {
        self.lock().0.iter().for_each(|(key, value)| visit(key, value));
    }
}

impl<const FAULT: u8> Find<u64> for Locked<FAULT> {
    fn find<R>(&self, key: &u64, look: impl FnOnce(&u64, &Fragile) -> R) -> Option<R> {
        self.0
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .0
            .get(key)
            .map(|value| look(key, value))
    }
}

macro_rules! subjects {
    ($($name:ident: $map:ident),*) => {$(
        struct $name<const FAULT: u8>($map<Locked<FAULT>>);

        impl<const FAULT: u8> Subject for $name<FAULT> {
            type Model = [u64; 4];
            /// A key, and the value to give it if it is not to be read.
            type Op = (u64, Option<u64>);
            type Output = Option<u64>;

            fn make(_: &mut Rng) -> (Self, [u64; 4]) {
                (Self((0..4).map(|key| (key, Fragile::new(0))).collect()), [0; 4])
            }

            fn draw(rng: &mut Rng) -> Self::Op {
                (rng.below(4), rng.one_in(2).then(|| rng.below(1000)))
            }

            fn apply<'tx>(&'tx self, tx: &Txn<'tx>, &(key, new): &Self::Op) -> TxResult<Option<u64>> {
                match new {
                    Some(new) => self.0.put(tx, key, Fragile::new(new)).map(|()| None),
                    None => Ok(self.0.get(tx, &key)?.map(|value| value.get())),
                }
            }

            fn expect(model: &mut [u64; 4], &(key, new): &Self::Op) -> Option<u64> {
                let value = &mut model[key as usize];
                *value = new.unwrap_or(*value);
                new.is_none().then_some(*value)
            }
        }
    )*};
}
subjects!(Lazy: LazyMap, Boosted: BoostedMap);

#[test]
fn a_commit_that_waits_for_a_lock_under_which_values_are_cloned_is_found() {
    check::<Lazy<NONE>>();
    let patient = Battery::new().duration(std::time::Duration::from_secs(120));
    assert_fails(Battery::blocking::<Lazy<WAITS_IN_THE_COMMIT>>, patient, "would deadlock");
}

#[test]
fn a_structure_that_a_panic_breaks_in_a_rare_rebuild_is_found() {
    check::<Boosted<NONE>>();
    let check = Battery::caught_panics::<Boosted<LOSES_KEYS_AS_IT_REBUILDS>>;
    assert_fails(check, Battery::new(), "model refuses");
}
