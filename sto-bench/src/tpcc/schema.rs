//! The nine tables and two secondary indexes (clause 1.3).
//!
//! Keys other than names are packed into one `u64`, in the order that scans need. Money is in cents,
//! and rates are in ten-thousandths.
//!
//! Columns that change often are apart from those that never do, so updating them copies a few words
//! and does not disturb readers of the rest.

#![expect(dead_code, reason = "rows have every column, even those that no transaction reads")]

use std::ops::{Range, RangeInclusive};

use bytemuck::{Pod, Zeroable};
use sto_types::{KeyEncoder, MasstreeKey};

use super::storage::Storage;

pub(super) const DISTRICTS: u64 = 10;
pub(super) const MAX_LINES: usize = 15;
/// A date that is null.
pub(super) const NEVER: u64 = 0;

/// Text of up to `N` bytes, padded with zeros.
pub(super) type Text<const N: usize> = [u8; N];

/// The text without its padding.
pub(super) fn trimmed(text: &[u8]) -> &[u8] {
    &text[..text.iter().position(|&byte| byte == 0).unwrap_or(text.len())]
}

/// `parts` end to end, cut or padded to `N` bytes.
pub(super) fn joined<const N: usize>(parts: &[&[u8]]) -> Text<N> {
    let (mut text, mut len) = ([0; N], 0);
    for part in parts {
        let fits = part.len().min(N - len);
        text[len..len + fits].copy_from_slice(&part[..fits]);
        len += fits;
    }
    text
}

#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub(super) warehouses: u64,
    pub(super) items: u64,
    /// In each district, which starts with as many orders.
    pub(super) customers: u64,
}

impl Scale {
    pub(super) fn districts(self) -> u64 {
        self.warehouses * DISTRICTS
    }

    /// The orders of each district that start out delivered: 2,100 at full scale.
    pub(super) fn delivered(self) -> u64 {
        self.customers * 7 / 10
    }

    pub(super) fn last_names(self) -> u64 {
        self.customers.min(1000)
    }
}

/// Keys. Everything is numbered from 0 except orders, and districts are numbered across warehouses.
pub(super) mod key {
    use super::Range;

    pub(in crate::tpcc) fn customer(district: u64, number: u64) -> u64 {
        district << 12 | number
    }

    /// A customer's number within the district.
    pub(in crate::tpcc) fn customer_number(customer: u64) -> u64 {
        customer & 0xfff
    }

    pub(in crate::tpcc) fn district_of(customer: u64) -> u64 {
        customer >> 12
    }

    /// An order, under its district in the order tables or under its customer in their index.
    pub(in crate::tpcc) fn order(owner: u64, id: u64) -> u64 {
        owner << 32 | id
    }

    pub(in crate::tpcc) fn orders(owner: u64) -> Range<u64> {
        order(owner, 0)..order(owner + 1, 0)
    }

    pub(in crate::tpcc) fn order_id(order: u64) -> u64 {
        order & 0xffff_ffff
    }

    pub(in crate::tpcc) fn line(order: u64, number: usize) -> u64 {
        order << 4 | number as u64
    }

    pub(in crate::tpcc) fn lines(orders: Range<u64>) -> Range<u64> {
        line(orders.start, 0)..line(orders.end, 0)
    }

    pub(in crate::tpcc) fn order_of_line(line: u64) -> u64 {
        line >> 4
    }

    pub(in crate::tpcc) fn stock(warehouse: u64, item: u64) -> u64 {
        warehouse << 20 | item
    }

    /// The specification gives history no key. The population is writer 0.
    pub(in crate::tpcc) fn history(writer: u64, sequence: u64) -> u64 {
        writer << 48 | sequence
    }
}

/// A key of the index of names. It ends in the customer's own key, so namesakes differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Name {
    pub(super) district: u64,
    pub(super) last: Text<16>,
    pub(super) first: Text<16>,
    pub(super) customer: u64,
}

impl Name {
    /// Every name in the district whose last name lies in `last`.
    pub(super) fn all(district: u64, last: RangeInclusive<Text<16>>) -> RangeInclusive<Self> {
        let least = Self { district, last: *last.start(), first: [0; _], customer: 0 };
        least..=Self { district, last: *last.end(), first: [u8::MAX; _], customer: u64::MAX }
    }
}

impl MasstreeKey for Name {
    fn encode(&self, out: &mut KeyEncoder) {
        out.push(&self.district)
            .push(trimmed(&self.last))
            .push(trimmed(&self.first))
            .push(&self.customer);
    }
}

#[derive(Clone)]
pub(super) struct Address {
    pub(super) streets: [Text<20>; 2],
    pub(super) city: Text<20>,
    pub(super) state: Text<2>,
    pub(super) zip: Text<9>,
}

/// The fixed columns of a warehouse or a district.
#[derive(Clone)]
pub(super) struct Site {
    pub(super) tax: i64,
    pub(super) name: Text<10>,
    pub(super) address: Address,
}

#[derive(Clone)]
pub(super) struct Customer {
    pub(super) discount: i64,
    pub(super) bad_credit: bool,
    pub(super) first: Text<16>,
    pub(super) middle: Text<2>,
    pub(super) last: Text<16>,
    pub(super) address: Address,
    pub(super) phone: Text<16>,
    pub(super) since: u64,
    pub(super) credit_limit: i64,
}

/// The columns of a customer that change.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Account {
    pub(super) balance: i64,
    pub(super) ytd_payment: i64,
    pub(super) payments: u32,
    pub(super) deliveries: u32,
}

#[derive(Clone)]
pub(super) struct History {
    pub(super) customer: u64,
    pub(super) district: u64,
    pub(super) date: u64,
    pub(super) amount: i64,
    pub(super) data: Text<24>,
}

#[derive(Clone)]
pub(super) struct Order {
    pub(super) customer: u64,
    pub(super) entered: u64,
    pub(super) carrier: Option<u8>,
    pub(super) lines: u8,
    pub(super) all_local: bool,
}

#[derive(Clone)]
pub(super) struct OrderLine {
    pub(super) delivered: u64,
    pub(super) amount: i64,
    pub(super) item: u32,
    pub(super) supplier: u16,
    pub(super) quantity: u8,
    pub(super) district_info: Text<24>,
}

#[derive(Clone)]
pub(super) struct Item {
    pub(super) price: i64,
    pub(super) image: u32,
    pub(super) name: Text<24>,
    pub(super) data: Text<50>,
}

#[repr(C)]
pub(super) struct Stock {
    pub(super) data: Text<50>,
    pub(super) district_info: [Text<24>; DISTRICTS as usize],
}

/// The columns of a stock row that change.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Levels {
    pub(super) quantity: u32,
    pub(super) ytd: u32,
    pub(super) orders: u32,
    pub(super) remote_orders: u32,
}

/// A year-to-date column. Payments only add to it, so under sto they commute.
#[repr(align(128))]
pub(super) struct Ytd<S: Storage>(pub(super) S::Total);

pub(super) struct Database<S: Storage> {
    pub(super) scale: Scale,
    pub(super) warehouse: S::Table<Site>,
    pub(super) warehouse_ytd: Vec<Ytd<S>>,
    /// The column that changes is the next order's id.
    pub(super) district: S::Split<Site, u64>,
    pub(super) district_ytd: Vec<Ytd<S>>,
    pub(super) customer: S::Split<Customer, Account>,
    /// The widest column, which only payments by customers with bad credit touch.
    pub(super) customer_data: S::Table<Text<500>>,
    pub(super) customer_by_name: S::Names,
    pub(super) history: S::Table<History>,
    pub(super) order: S::Table<Order>,
    /// From a customer and an order's id to the order's key.
    pub(super) order_by_customer: S::Sorted<u64>,
    pub(super) new_order: S::Sorted<()>,
    pub(super) order_line: S::Sorted<OrderLine>,
    pub(super) item: S::Table<Item>,
    pub(super) stock: S::Split<Stock, Levels>,
}

impl<S: Storage> Database<S> {
    pub(super) fn empty(scale: Scale) -> Self {
        let totals = |len| (0..len).map(|_| Ytd(S::Total::default())).collect();
        Self {
            scale,
            warehouse: Default::default(),
            warehouse_ytd: totals(scale.warehouses),
            district: Default::default(),
            district_ytd: totals(scale.districts()),
            customer: Default::default(),
            customer_data: Default::default(),
            customer_by_name: Default::default(),
            history: Default::default(),
            order: Default::default(),
            order_by_customer: Default::default(),
            new_order: Default::default(),
            order_line: Default::default(),
            item: Default::default(),
            stock: Default::default(),
        }
    }
}
