//! `TMasstree` and its keys.
#![cfg(not(loom))]

#[path = "../support/chase.rs"]
mod chase;
#[path = "../support/emptying.rs"]
mod emptying;
#[path = "../support/mischief.rs"]
mod mischief;
#[path = "../support/mod.rs"]
mod support;

mod battery;
mod conflicts;
mod keys;
mod memory;
mod opacity;
#[path = "../support/ordered_scans.rs"]
mod scans;
mod sequential;
#[path = "../support/ordered_sleepers.rs"]
mod sleepers;
#[path = "../support/ordered_soundness.rs"]
mod soundness;
mod subjects;

use std::collections::BTreeMap;

use sto_types::TMasstree as Map;
use sto_types::{MasstreeKey, TMasstree, atomically};

/// What the tests ask of a key.
trait Key: MasstreeKey + Ord + Clone + std::fmt::Debug + Send + Sync + 'static {}
impl<K: MasstreeKey + Ord + Clone + std::fmt::Debug + Send + Sync + 'static> Key for K {}

/// SplitMix64.
#[derive(Clone)]
struct Random(u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    fn below(&mut self, bound: u64) -> u64 {
        self.next() % bound
    }

    /// Bytes that often share slices, end in zeros, and lie at the ends of a slice's range.
    fn bytes(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for _ in 0..self.below(4) {
            bytes.extend([[0; 8], [255; 8], *b"abcdefgh"][self.below(3) as usize]);
        }
        bytes.extend((0..self.below(4)).map(|_| [0, 0, 1, b'a', 254, 255][self.below(6) as usize]));
        bytes
    }
}

/// Checks the structure, the length and a scan in each direction.
fn assert_holds<K: Key>(map: &TMasstree<K, u64>, expected: &BTreeMap<K, u64>) {
    map.check_invariants();
    let mut expected = Vec::from_iter(expected.clone());
    assert_eq!(atomically(|tx| map.len(tx)), expected.len());
    assert_eq!(atomically(|tx| map.iter(tx).collect::<Result<Vec<_>, _>>()), expected);
    expected.reverse();
    assert_eq!(atomically(|tx| map.iter(tx).rev().collect::<Result<Vec<_>, _>>()), expected);
}
