//! The rows of the agency's tables.

use std::iter::Sum;

use bytemuck::{Pod, Zeroable};

use crate::stamp::twister::Twister;

/// The tables of goods are cars, flights and rooms, in that order.
pub(super) const KINDS: usize = 3;
pub(super) const FLIGHT: usize = 1;
/// Goods are added and withdrawn this many at a time.
pub(super) const BATCH: i64 = 100;

/// One class of goods, such as the rooms of hotel 3.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Item {
    pub(super) kind: usize,
    pub(super) id: u32,
}

/// An item's row. No more units are used than there are customers, so that count is narrow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Stock {
    pub(super) free: i64,
    pub(super) used: i32,
    pub(super) price: u32,
}

impl Stock {
    pub(super) fn new(free: i64, price: u32) -> Self {
        Self { free, used: 0, price }
    }

    pub(super) fn units(self) -> i64 {
        self.free + i64::from(self.used)
    }
}

/// One unit of an item, held by a customer. Bookings are equal if they are for the same item.
#[derive(Clone, Copy, Debug)]
pub(super) struct Booking {
    /// The id, and the kind in the two lowest bits.
    key: u32,
    pub(super) price: u32,
}

impl Booking {
    pub(super) fn new(item: Item, price: u32) -> Self {
        Self { key: item.id << 2 | item.kind as u32, price }
    }

    pub(super) fn to_bits(self) -> u64 {
        u64::from(self.key) << 32 | u64::from(self.price)
    }

    pub(super) fn from_bits(bits: u64) -> Self {
        Self { key: (bits >> 32) as u32, price: bits as u32 }
    }

    pub(super) fn item(self) -> Item {
        Item { kind: self.key as usize & 3, id: self.key >> 2 }
    }
}

impl PartialEq for Booking {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for Booking {}

impl PartialOrd for Booking {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Booking {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.key.cmp(&other.key)
    }
}

/// Totals over all tables, or what a transaction changed in them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Ledger {
    pub(super) customers: i64,
    pub(super) bookings: i64,
    pub(super) billed: i64,
    pub(super) units: i64,
}

impl Sum for Ledger {
    fn sum<I: Iterator<Item = Self>>(ledgers: I) -> Self {
        ledgers.fold(Self::default(), |total, next| Self {
            customers: total.customers + next.customers,
            bookings: total.bookings + next.bookings,
            billed: total.billed + next.billed,
            units: total.units + next.units,
        })
    }
}

pub(super) fn draw_price(twister: &mut Twister) -> u32 {
    50 + 10 * twister.below(5)
}

/// The first contents of the tables, in STAMP's order of insertion. Ids count from 1.
pub(super) struct Population {
    pub(super) goods: [Vec<(u32, Stock)>; KINDS],
    pub(super) customers: Vec<u32>,
}

impl Population {
    pub(super) fn generate(relations: u32, seed: u64) -> Self {
        let mut twister = Twister::new(0, seed);
        let mut ids: Vec<_> = (1..=relations).collect();
        let goods = std::array::from_fn(|_| {
            twister.shuffle(&mut ids);
            let row = |&id| {
                let units = BATCH * i64::from(1 + twister.below(5));
                (id, Stock::new(units, draw_price(&mut twister)))
            };
            ids.iter().map(row).collect()
        });
        twister.shuffle(&mut ids);
        Self { goods, customers: ids }
    }

    pub(super) fn ledger(&self) -> Ledger {
        Ledger {
            customers: self.customers.len() as i64,
            units: self.goods.iter().flatten().map(|(_, stock)| stock.units()).sum(),
            ..Ledger::default()
        }
    }
}
