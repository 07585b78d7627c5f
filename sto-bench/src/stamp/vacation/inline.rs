//! Tables whose maps hold plain values: a row in one word, and a vector for each customer.
//!
//! A key's version, or in a boosted map its lock, then covers all that lies under the key.

use sto_types::wrap::{BoostedMap, ConcurrentMap, Find};
use sto_types::{THashTable, TMasstree, TRBTree, TxResult, Txn};

use super::model::{Booking, Item, KINDS, Population, Stock};
use super::store::{Row, Tables, WholeRow, accept, insert_new};
use crate::harness::untimed;

/// One customer's bookings.
type Held = Vec<Booking>;

/// What the tables need of a map from ids to `V`.
pub(super) trait ValueMap<V: Clone>: Default {
    fn read<'tx>(&'tx self, tx: &Txn<'tx>, id: u32) -> TxResult<Option<V>>;
    fn write<'tx>(&'tx self, tx: &Txn<'tx>, id: u32, value: V) -> TxResult<()>;
    fn change<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        id: u32,
        f: impl FnOnce(&mut V) -> R,
    ) -> TxResult<Option<R>>;
    fn erase<'tx>(&'tx self, tx: &Txn<'tx>, id: u32) -> TxResult<()>;

    /// Inserts the rows one by one, as STAMP does. `collect` would build a better tree in bulk.
    fn load(rows: impl Iterator<Item = (u32, V)>) -> Self {
        let map = Self::default();
        rows.for_each(|(id, row)| untimed(|tx| map.write(tx, id, row.clone())));
        map
    }
}

macro_rules! value_maps {
    ($([$($generics:tt)*] $map:ty),*) => {$(
        impl<V: Clone + Send + Sync + 'static, $($generics)*> ValueMap<V> for $map {
            fn read<'tx>(&'tx self, tx: &Txn<'tx>, id: u32) -> TxResult<Option<V>> {
                self.get(tx, &id)
            }

            fn write<'tx>(&'tx self, tx: &Txn<'tx>, id: u32, value: V) -> TxResult<()> {
                self.put(tx, id, value)
            }

            fn change<'tx, R>(
                &'tx self,
                tx: &Txn<'tx>,
                id: u32,
                f: impl FnOnce(&mut V) -> R,
            ) -> TxResult<Option<R>> {
                self.modify(tx, &id, f)
            }

            fn erase<'tx>(&'tx self, tx: &Txn<'tx>, id: u32) -> TxResult<()> {
                self.delete(tx, &id).map(drop)
            }
        }
    )*};
}

value_maps!(
    [] TRBTree<u32, V>,
    [] THashTable<u32, V>,
    [] TMasstree<u32, V>,
    [M: ConcurrentMap<Key = u32, Value = V> + Find<u32> + Default] BoostedMap<M>
);

/// 34 bits of free units, 23 of used ones and 7 of price. A map holds a `u64` without allocating.
fn pack(stock: Stock) -> u64 {
    (stock.free as u64) << 30 | (stock.used as u64) << 7 | u64::from(stock.price)
}

fn unpack(word: u64) -> Stock {
    Stock {
        free: (word >> 30) as i64,
        used: (word >> 7) as i32 & 0x7f_ffff,
        price: word as u32 & 0x7f,
    }
}

pub(super) struct InlineTables<G, C> {
    goods: [G; KINDS],
    customers: C,
}

impl<G: ValueMap<u64>, C: ValueMap<Held>> InlineTables<G, C> {
    pub(super) fn new(rows: &Population) -> Self {
        let table =
            |rows: &Vec<(u32, Stock)>| G::load(rows.iter().map(|&(id, stock)| (id, pack(stock))));
        let customers = C::load(rows.customers.iter().map(|&id| (id, Held::new())));
        Self { goods: rows.goods.each_ref().map(table), customers }
    }
}

impl<'tx, G: ValueMap<u64>, C: ValueMap<Held>> Tables<Txn<'tx>> for &'tx InlineTables<G, C> {
    fn find(&mut self, tx: &Txn<'tx>, item: Item) -> TxResult<Option<impl Row<Txn<'tx>>>> {
        let table: &'tx G = &self.goods[item.kind];
        let write = move |tx: &Txn<'tx>, stock| table.write(tx, item.id, pack(stock));
        Ok(table.read(tx, item.id)?.map(|word| WholeRow { stock: unpack(word), write }))
    }

    fn open(&mut self, tx: &Txn<'tx>, item: Item, stock: Stock) -> TxResult<()> {
        self.goods[item.kind].write(tx, item.id, pack(stock))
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
        let add = |held: &mut Held| accept(offers, |booking| Ok(insert_new(held, booking)));
        if let Some(added) = self.customers.change(tx, customer, add)? {
            return added.map(|()| false);
        }
        self.customers.write(tx, customer, offers.iter_mut().filter_map(Option::take).collect())?;
        Ok(true)
    }

    fn bookings(
        &mut self,
        tx: &Txn<'tx>,
        customer: u32,
        bookings: &mut Vec<Booking>,
    ) -> TxResult<bool> {
        Ok(self.customers.read(tx, customer)?.map(|held| bookings.extend(held)).is_some())
    }

    fn remove_customer(&mut self, tx: &Txn<'tx>, customer: u32) -> TxResult<()> {
        self.customers.erase(tx, customer)
    }
}
