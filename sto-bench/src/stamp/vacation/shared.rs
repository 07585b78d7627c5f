//! The tables on the `sto` engine: maps whose values are transactional objects themselves.

use sto_types::{THashTable, TListSet, TMasstree, TPlain, TRBTree, TxResult, Txn};

use super::model::{Booking, Item, KINDS, Population, Stock};
use super::reservation::Reservation;
use super::store::{Row, Tables, WholeRow, accept};
use crate::harness::untimed;

/// What the tables need of a map from ids.
pub(super) trait SharedMap: Default + Sync + 'static {
    type Value;

    fn find<'tx>(&'tx self, tx: &Txn<'tx>, id: u32) -> TxResult<Option<&'tx Self::Value>>;
    fn find_or_add<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        id: u32,
        make: impl FnOnce() -> Self::Value,
    ) -> TxResult<&'tx Self::Value>;
    fn erase<'tx>(&'tx self, tx: &Txn<'tx>, id: u32) -> TxResult<()>;

    /// Inserts the rows one by one, as STAMP does. `collect` would build a better tree in bulk.
    fn load<R: Copy>(rows: impl Iterator<Item = (u32, R)>, make: fn(R) -> Self::Value) -> Self {
        let map = Self::default();
        rows.for_each(|(id, row)| untimed(|tx| map.find_or_add(tx, id, || make(row)).map(drop)));
        map
    }
}

macro_rules! shared_maps {
    ($($map:ident),*) => {$(
        impl<V: Send + Sync + 'static> SharedMap for $map<u32, V> {
            type Value = V;

            fn find<'tx>(&'tx self, tx: &Txn<'tx>, id: u32) -> TxResult<Option<&'tx V>> {
                self.get_ref(tx, &id)
            }

            fn find_or_add<'tx>(
                &'tx self,
                tx: &Txn<'tx>,
                id: u32,
                make: impl FnOnce() -> V,
            ) -> TxResult<&'tx V> {
                self.get_or_insert_with(tx, id, make)
            }

            fn erase<'tx>(&'tx self, tx: &Txn<'tx>, id: u32) -> TxResult<()> {
                self.delete(tx, &id).map(drop)
            }
        }
    )*};
}

shared_maps!(TRBTree, THashTable, TMasstree);

/// The object that holds an item's row.
pub(super) trait SharedRow: From<Stock> {
    fn row<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<impl Row<Txn<'tx>> + use<'tx, Self>>;
}

impl SharedRow for TPlain<Stock> {
    fn row<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<impl Row<Txn<'tx>> + use<'tx>> {
        Ok(WholeRow { stock: self.get(tx)?, write: |tx: &Txn<'tx>, stock| self.set(tx, stock) })
    }
}

impl SharedRow for Reservation {
    fn row<'tx>(&'tx self, _: &Txn<'tx>) -> TxResult<impl Row<Txn<'tx>> + use<'tx>> {
        Ok(self)
    }
}

/// One customer's bookings.
pub(super) type Bookings = TListSet<Booking>;

pub(super) struct SharedTables<G, C> {
    goods: [G; KINDS],
    customers: C,
}

impl<G: SharedMap<Value: SharedRow>, C: SharedMap<Value = Bookings>> SharedTables<G, C> {
    pub(super) fn new(rows: &Population) -> Self {
        let table = |rows: &Vec<(u32, Stock)>| G::load(rows.iter().copied(), Stock::into);
        Self {
            goods: rows.goods.each_ref().map(table),
            customers: C::load(rows.customers.iter().map(|&id| (id, ())), |()| Bookings::new()),
        }
    }
}

impl<'tx, G: SharedMap<Value: SharedRow>, C: SharedMap<Value = Bookings>> Tables<Txn<'tx>>
    for &'tx SharedTables<G, C>
{
    fn find(&mut self, tx: &Txn<'tx>, item: Item) -> TxResult<Option<impl Row<Txn<'tx>>>> {
        self.goods[item.kind].find(tx, item.id)?.map(|object| object.row(tx)).transpose()
    }

    fn open(&mut self, tx: &Txn<'tx>, item: Item, stock: Stock) -> TxResult<()> {
        self.goods[item.kind].find_or_add(tx, item.id, || stock.into()).map(drop)
    }

    fn close(&mut self, tx: &Txn<'tx>, item: Item) -> TxResult<()> {
        self.goods[item.kind].erase(tx, item.id)
    }

    fn book(
        &mut self,
        tx: &Txn<'tx>,
        customer: u32,
        offers: &mut [Option<Booking>],
    ) -> TxResult<bool> {
        let mut created = false;
        let held = self.customers.find_or_add(tx, customer, || {
            created = true;
            Bookings::new()
        })?;
        accept(offers, |booking| held.insert(tx, booking))?;
        Ok(created)
    }

    fn bookings(
        &mut self,
        tx: &Txn<'tx>,
        customer: u32,
        bookings: &mut Vec<Booking>,
    ) -> TxResult<bool> {
        let Some(held) = self.customers.find(tx, customer)? else {
            return Ok(false);
        };
        for booking in held.iter(tx) {
            bookings.push(booking?);
        }
        Ok(true)
    }

    fn remove_customer(&mut self, tx: &Txn<'tx>, customer: u32) -> TxResult<()> {
        self.customers.erase(tx, customer)
    }
}
