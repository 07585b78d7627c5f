//! Maps for the test kit.

use sto_types::testkit::Fragile;
use sto_types::{KeyEncoder, MasstreeKey, TMasstree};

use crate::support::{Number, map_subject};

/// A key that can panic, and whose neighbours share slices, differ by a zero, or end mid-slice.
#[derive(Clone)]
pub struct Layered(Fragile);

impl MasstreeKey for Layered {
    fn encode(&self, out: &mut KeyEncoder) {
        let number = self.0.get();
        let (group, member) = (number / 8, number as usize % 8);
        out.push(&group).push(&[0_u8; 24][..[0, 1, 8, 9, 10, 16, 17, 24][member]]);
        drop(self.0.clone());
    }
}

impl Number for Layered {
    fn of(number: u64) -> Self {
        Self(Fragile::new(number))
    }

    fn number(&self) -> u64 {
        self.0.get()
    }
}

map_subject!(Flat: ordered TMasstree<u64, u64>, keys = 12, check = TMasstree::check_invariants);
map_subject!(Wide: ordered TMasstree<u64, u64>, keys = 70, check = TMasstree::check_invariants);
map_subject!(
    Deep: ordered TMasstree<Layered, Fragile>,
    keys = 18,
    check = TMasstree::check_invariants
);
