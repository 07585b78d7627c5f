//! The typed tables' structures under boosting: red-black trees, a row in place for each item, and a
//! sorted linked list for each customer.
//!
//! The structures know nothing of transactions. A transaction locks each id that it uses until it
//! ends, changes the structure at once, and leaves an inverse that undoes the change if it aborts.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;
use sto_types::wrap::{Claims, Eager};
use sto_types::{TxResult, Txn};

use super::model::{Booking, Item, KINDS, Population, Stock};
use super::store::{Row, Tables, WholeRow};
use super::words::{StockWords, decode, encode};
use crate::stamp::word_tree::{Direct, WordTree};

/// A thread-safe tree that works as `TRBTree` does: a search takes no lock, and one mutex covers
/// every link and unlink.
struct Tree<P> {
    shape: WordTree<P>,
    linking: Mutex<()>,
    /// Odd during a link or an unlink.
    changes: AtomicU64,
}

impl<P: Default> Tree<P> {
    fn new(rows: impl Iterator<Item = (u32, P)>) -> Self {
        Self { shape: WordTree::new(rows), linking: Mutex::new(()), changes: AtomicU64::new(0) }
    }

    fn find(&self, id: u32) -> Option<&P> {
        // Acquire: pairs with the last store of `set_linked`.
        let before = self.changes.load(Acquire);
        let found = self.shape.find_directly(id);
        // Relaxed: the search's loads acquire, so a change that it saw has already made the count odd.
        if before.is_multiple_of(2) && self.changes.load(Relaxed) == before {
            return found;
        }
        let _still = self.linking.lock();
        self.shape.find_directly(id)
    }

    fn set_linked(&self, id: u32, linked: bool) {
        let _alone = self.linking.lock();
        // Relaxed: the mutex orders the writers, and the tree's stores release the odd count.
        let before = self.changes.load(Relaxed);
        self.changes.store(before + 1, Relaxed);
        let done =
            if linked { self.shape.insert(Direct, id) } else { self.shape.remove(Direct, id) };
        done.expect("direct access has no conflicts");
        self.changes.store(before + 2, Release);
    }
}

/// Relaxed, here and in `replace`: the lock on the item's id orders every use of its row.
fn load(row: &StockWords) -> Stock {
    decode(row.each_ref().map(|word| word.load(Relaxed)))
}

fn replace(row: &StockWords, stock: Stock) -> Stock {
    let old = load(row);
    row.iter().zip(encode(stock)).for_each(|(word, value)| word.store(value, Relaxed));
    old
}

/// A customer's bookings, in ascending order.
#[derive(Default)]
struct List(Option<Box<Link>>);

struct Link {
    booking: Booking,
    rest: List,
}

impl List {
    /// The part of the list from the first booking that is not less than `booking`.
    fn from(&mut self, booking: Booking) -> &mut Self {
        let mut rest = self;
        while rest.0.as_ref().is_some_and(|link| link.booking < booking) {
            rest = &mut rest.0.as_mut().expect("the loop's test saw a link").rest;
        }
        rest
    }

    fn insert(&mut self, booking: Booking) -> bool {
        let place = self.from(booking);
        let new = place.0.as_ref().is_none_or(|link| link.booking != booking);
        if new {
            place.0 = Some(Box::new(Link { booking, rest: Self(place.0.take()) }));
        }
        new
    }

    fn pop(&mut self) -> Option<Booking> {
        let mut first = self.0.take()?;
        self.0 = first.rest.0.take();
        Some(first.booking)
    }

    fn iter(&self) -> impl Iterator<Item = Booking> {
        std::iter::successors(self.0.as_ref(), |link| link.rest.0.as_ref()).map(|link| link.booking)
    }
}

impl Drop for List {
    /// A loop, because the default would recurse once for each link.
    fn drop(&mut self) {
        while self.pop().is_some() {}
    }
}

pub(super) struct BoostedTables {
    goods: [Eager<Tree<StockWords>>; KINDS],
    customers: Eager<Tree<Mutex<List>>>,
}

impl BoostedTables {
    pub(super) fn new(rows: &Population) -> Self {
        let row = |&(id, stock): &(u32, Stock)| (id, encode(stock).map(AtomicU64::new));
        let customers = rows.customers.iter().map(|&id| (id, Mutex::default()));
        Self {
            goods: rows.goods.each_ref().map(|table| Eager::new(Tree::new(table.iter().map(row)))),
            customers: Eager::new(Tree::new(customers)),
        }
    }
}

fn reading<B>(id: u32) -> impl Fn(&B) -> Claims {
    move |_| Claims::new().read(&id)
}

fn writing<B>(id: u32) -> impl Fn(&B) -> Claims {
    move |_| Claims::new().write(&id)
}

impl<'tx> Tables<Txn<'tx>> for &'tx BoostedTables {
    fn find(&mut self, tx: &Txn<'tx>, item: Item) -> TxResult<Option<impl Row<Txn<'tx>>>> {
        let table: &'tx _ = &self.goods[item.kind];
        let found = table.read(tx, reading(item.id), |tree| tree.find(item.id))?;
        Ok(found.map(|row| WholeRow {
            stock: load(row),
            write: move |tx: &Txn<'tx>, stock| {
                let undo = move |_, old| _ = replace(row, old);
                table.write(tx, writing(item.id), |_| replace(row, stock), undo).map(drop)
            },
        }))
    }

    fn open(&mut self, tx: &Txn<'tx>, Item { kind, id }: Item, stock: Stock) -> TxResult<()> {
        let set = move |tree: &Tree<StockWords>, stock, linked| {
            tree.set_linked(id, linked);
            replace(tree.shape.payload(id), stock)
        };
        let undo = move |tree, old| _ = set(tree, old, false);
        self.goods[kind].write(tx, writing(id), |tree| set(tree, stock, true), undo).map(drop)
    }

    fn close(&mut self, tx: &Txn<'tx>, Item { kind, id }: Item) -> TxResult<()> {
        let undo = move |tree: &Tree<_>, ()| tree.set_linked(id, true);
        self.goods[kind].write(tx, writing(id), |tree| tree.set_linked(id, false), undo)
    }

    fn book(&mut self, tx: &Txn<'tx>, id: u32, offers: &mut [Option<Booking>]) -> TxResult<bool> {
        let book = |tree: &Tree<Mutex<List>>| {
            let found = tree.find(id);
            let held = found.unwrap_or_else(|| {
                tree.set_linked(id, true);
                tree.shape.payload(id)
            });
            let mut held = held.lock();
            let accepted: [_; KINDS] =
                std::array::from_fn(|kind| offers[kind].take_if(|offer| held.insert(*offer)));
            (found.is_none(), accepted)
        };
        let undo = move |tree: &Tree<Mutex<List>>, (created, accepted): (_, [_; KINDS])| {
            let mut held = tree.shape.payload(id).lock();
            accepted.into_iter().flatten().for_each(|booking| _ = held.from(booking).pop());
            if created {
                tree.set_linked(id, false);
            }
        };
        Ok(self.customers.write(tx, writing(id), book, undo)?.0)
    }

    fn bookings(&mut self, tx: &Txn<'tx>, id: u32, bookings: &mut Vec<Booking>) -> TxResult<bool> {
        let held = self.customers.read(tx, reading(id), |tree| tree.find(id))?;
        Ok(held.map(|held| bookings.extend(held.lock().iter())).is_some())
    }

    fn remove_customer(&mut self, tx: &Txn<'tx>, id: u32) -> TxResult<()> {
        let remove = |tree: &Tree<Mutex<List>>| {
            tree.set_linked(id, false);
            Vec::from_iter(std::mem::take(&mut *tree.shape.payload(id).lock()).iter())
        };
        let undo = move |tree: &Tree<Mutex<List>>, cancelled: Vec<Booking>| {
            let mut held = tree.shape.payload(id).lock();
            cancelled.into_iter().rev().for_each(|booking| _ = held.insert(booking));
            tree.set_linked(id, true);
        };
        self.customers.write(tx, writing(id), remove, undo).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use sto_types::{atomically, fail, try_atomically};

    use super::*;

    type Everything = (Vec<Option<Stock>>, Vec<Option<Vec<u64>>>);

    fn everything<'tx>(mut tables: &'tx BoostedTables, tx: &Txn<'tx>) -> TxResult<Everything> {
        let (mut cars, mut customers) = (Vec::new(), Vec::new());
        for id in 1..=3 {
            let row = tables.find(tx, Item { kind: 0, id })?;
            cars.push(row.map(|mut row| row.stock(tx)).transpose()?);
            let mut held = Vec::new();
            let exists = tables.bookings(tx, id, &mut held)?;
            customers.push(exists.then(|| held.into_iter().map(Booking::to_bits).collect()));
        }
        Ok((cars, customers))
    }

    #[test]
    fn a_failed_transaction_undoes_every_kind_of_change() {
        let tables = BoostedTables::new(&Population::generate(3, 1));
        let car = |id| Item { kind: 0, id };
        let offer = |id| [Some(Booking::new(car(id), 50)), None, None];
        atomically(|tx| {
            let mut tables = &tables;
            tables.remove_customer(tx, 3)?;
            tables.book(tx, 1, &mut offer(1))?;
            tables.book(tx, 2, &mut offer(3))?;
            tables.book(tx, 2, &mut offer(1))
        });
        let before = atomically(|tx| everything(&tables, tx));
        let changed = try_atomically::<(), _>(|tx| {
            let mut tables = &tables;
            tables.find(tx, car(1))?.unwrap().add(tx, -1, 1)?;
            tables.close(tx, car(2))?;
            tables.open(tx, car(2), Stock::new(7, 99))?;
            tables.close(tx, car(3))?;
            tables.book(tx, 1, &mut offer(1))?;
            tables.book(tx, 1, &mut offer(2))?;
            tables.remove_customer(tx, 2)?;
            assert!(tables.book(tx, 3, &mut offer(2))?);
            fail(everything(tables, tx)?)
        });
        assert_ne!(changed.unwrap_err(), before);
        assert_eq!(atomically(|tx| everything(&tables, tx)), before);
    }
}
