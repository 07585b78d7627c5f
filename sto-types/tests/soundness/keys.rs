//! Keys whose `Hash`, `Eq` and `Borrow` lie, or use the table themselves.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use sto_types::{Options, THashTable, TxResult, atomically, reclaim};

use crate::script::{OnDrop, Tally, alone};

fn noise() -> u64 {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    let mixed = CALLS.fetch_add(1, Relaxed).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Lie {
    HashWanders,
    AlwaysEqual,
    NeverEqual,
    EqualityWanders,
}

struct Liar {
    number: Box<u64>,
    lie: Lie,
    _token: OnDrop,
}

impl Hash for Liar {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(if self.lie == Lie::HashWanders { noise() } else { *self.number } % 24);
    }
}

impl PartialEq for Liar {
    fn eq(&self, other: &Self) -> bool {
        match self.lie {
            Lie::HashWanders => self.number == other.number,
            Lie::AlwaysEqual => true,
            Lie::NeverEqual => false,
            Lie::EqualityWanders => noise().is_multiple_of(3),
        }
    }
}

impl Eq for Liar {}

/// A number hashes as its key does not.
impl Borrow<u64> for Liar {
    fn borrow(&self) -> &u64 {
        &self.number
    }
}

#[test]
fn lying_keys_are_each_dropped_once_and_leave_the_length_true() {
    let _turn = alone();
    for lie in [Lie::HashWanders, Lie::AlwaysEqual, Lie::NeverEqual, Lie::EqualityWanders] {
        let (made, drops) = (Tally::default(), Tally::default());
        let key = |number| {
            made.bump();
            Liar { number: Box::new(number), lie, _token: drops.token() }
        };
        let map: THashTable<_, _> = (0..40).map(|n| (key(n % 30), n.to_string())).collect();
        let churn = |opaque| {
            for n in 0..200 {
                // A lie can make a transaction conflict with itself for ever.
                let _ = Options::new().opaque(opaque).max_attempts(3).run(|tx| {
                    map.insert(tx, key(n % 64), n.to_string())?;
                    map.put(tx, key(n % 7), String::new())?;
                    map.remove(tx, &key(noise() % 64))?;
                    map.remove(tx, &(noise() % 64))?;
                    if n % 50 == 49 { map.clear(tx) } else { Ok(()) }
                });
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| churn(true));
            churn(false);
        });
        let len = atomically(|tx| map.len(tx));
        assert_eq!(map.into_iter().count(), len, "{lie:?}");
        // A scope can end before its thread's locals are dropped.
        crate::script::eventually(|| {
            reclaim();
            drops.get() == made.get()
        });
    }
}

/// A borrowed form of a number that runs code whenever it is compared.
trait Probe {
    fn number(&self) -> u64;
}

impl Probe for u64 {
    fn number(&self) -> u64 {
        *self
    }
}

impl<F: Fn() -> u64> Probe for (F,) {
    fn number(&self) -> u64 {
        self.0()
    }
}

impl<'a> Borrow<dyn Probe + 'a> for u64 {
    fn borrow(&self) -> &(dyn Probe + 'a) {
        self
    }
}

impl Hash for dyn Probe + '_ {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.number().hash(state);
    }
}

impl PartialEq for dyn Probe + '_ {
    fn eq(&self, other: &Self) -> bool {
        self.number() == other.number()
    }
}

impl Eq for dyn Probe + '_ {}

#[test]
fn a_comparison_may_grow_the_table_that_is_being_searched() {
    let (_turn, map) = (alone(), THashTable::from([(0_u64, String::from("zero"))]));
    let (found, added) = atomically(|tx| {
        let added = std::cell::Cell::new(0);
        let grow = || -> u64 {
            for _ in 0..200 {
                added.set(added.get() + 1);
                map.put(tx, added.get(), String::new()).unwrap();
            }
            0
        };
        Ok((map.remove(tx, &(grow,) as &dyn Probe)?, added.get()))
    });
    assert!(added >= 400);
    assert_eq!((found.as_deref(), map.into_iter().count() as u64), (Some("zero"), added));
}

#[test]
fn a_scan_survives_the_clearing_and_growth_of_its_table() {
    let (_turn, map) = (alone(), (0..20).map(|n| (n, n.to_string())).collect::<THashTable<_, _>>());
    let rest = atomically(|tx| {
        let mut scan = map.iter_ref(tx);
        let (key, value) = scan.next().unwrap()?;
        map.clear(tx)?;
        (100..600).try_for_each(|n| map.put(tx, n, String::new()))?;
        tx.on_commit(move || {
            reclaim();
            assert_eq!(&key.to_string(), value);
        });
        scan.map(|pair| Ok(*pair?.0)).collect::<TxResult<Vec<_>>>()
    });
    assert!(rest.iter().all(|&key| key >= 100));
    assert_eq!(atomically(|tx| map.len(tx)), 500);
}
