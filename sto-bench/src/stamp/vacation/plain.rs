//! The tables of the `seq` and `mutex` engines.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use sto_types::TxResult;

use super::model::{Booking, Item, KINDS, Population, Stock};
use super::store::{Row, Tables, WholeRow, accept, insert_new};

pub(super) trait PlainMap<V>: Default {
    fn find(&mut self, id: u32) -> Option<&mut V>;
    fn put(&mut self, id: u32, value: V);
    fn delete(&mut self, id: u32);

    /// Inserts the rows one by one, as STAMP does. `collect` would build a better tree in bulk.
    fn load(rows: impl Iterator<Item = (u32, V)>) -> Self {
        let mut map = Self::default();
        rows.for_each(|(id, row)| map.put(id, row));
        map
    }
}

macro_rules! plain_maps {
    ($($map:ident),*) => {$(
        impl<V> PlainMap<V> for $map<u32, V> {
            fn find(&mut self, id: u32) -> Option<&mut V> {
                self.get_mut(&id)
            }

            fn put(&mut self, id: u32, value: V) {
                self.insert(id, value);
            }

            fn delete(&mut self, id: u32) {
                self.remove(&id);
            }
        }
    )*};
}

plain_maps!(HashMap, BTreeMap);

pub(super) struct PlainTables<G, C> {
    goods: [G; KINDS],
    customers: C,
}

impl<G: PlainMap<Stock>, C: PlainMap<Vec<Booking>>> PlainTables<G, C> {
    pub(super) fn new(rows: &Population) -> Self {
        Self {
            goods: rows.goods.each_ref().map(|table| G::load(table.iter().copied())),
            customers: C::load(rows.customers.iter().map(|&id| (id, Vec::new()))),
        }
    }
}

impl<G: PlainMap<Stock>, C: PlainMap<Vec<Booking>>> Tables<()> for &mut PlainTables<G, C> {
    fn find(&mut self, _: &(), item: Item) -> TxResult<Option<impl Row<()>>> {
        Ok(self.goods[item.kind].find(item.id).map(|row| WholeRow {
            stock: *row,
            write: move |_: &(), stock| {
                *row = stock;
                Ok(())
            },
        }))
    }

    fn open(&mut self, _: &(), item: Item, stock: Stock) -> TxResult<()> {
        self.goods[item.kind].put(item.id, stock);
        Ok(())
    }

    fn close(&mut self, _: &(), item: Item) -> TxResult<()> {
        self.goods[item.kind].delete(item.id);
        Ok(())
    }

    fn book(&mut self, _: &(), customer: u32, offers: &mut [Option<Booking>]) -> TxResult<bool> {
        if let Some(held) = self.customers.find(customer) {
            accept(offers, |booking| Ok(insert_new(held, booking)))?;
            return Ok(false);
        }
        self.customers.put(customer, offers.iter_mut().filter_map(Option::take).collect());
        Ok(true)
    }

    fn bookings(&mut self, _: &(), customer: u32, bookings: &mut Vec<Booking>) -> TxResult<bool> {
        let held = self.customers.find(customer);
        Ok(held.map(|held| bookings.extend_from_slice(held)).is_some())
    }

    fn remove_customer(&mut self, _: &(), customer: u32) -> TxResult<()> {
        self.customers.delete(customer);
        Ok(())
    }
}
