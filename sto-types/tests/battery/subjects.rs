//! Hash tables and sets as subjects.

use std::hash::{BuildHasherDefault, Hasher};

use sto_types::testkit::Fragile;
use sto_types::{THashSet, THashTable};

use crate::support::{map_subject, set_subject};

/// Gives every key the same hash.
#[derive(Default)]
pub struct Constant;

impl Hasher for Constant {
    fn finish(&self) -> u64 {
        7
    }

    fn write(&mut self, _: &[u8]) {}
}

map_subject!(Table: unordered THashTable<Fragile, Fragile>, keys = 6);
map_subject!(GrowingTable: unordered THashTable<u64, u64>, keys = 48);
map_subject!(CollidingTable: unordered THashTable<Fragile, Fragile, BuildHasherDefault<Constant>>, keys = 8);
set_subject!(Set: unordered THashSet<Fragile>, keys = 6);
