//! The initial population (clause 4.3.3.1).

use super::random::{self, NuRand};
use super::schema::{
    Account, Customer, DISTRICTS, Database, History, Item, Levels, NEVER, Name, Order, OrderLine,
    Scale, Site, Stock, key,
};
use super::storage::{Names, Split, Step, Storage, Table, Total};
use crate::harness::Rng;

/// The date of everything that is loaded. Terminals count on from it.
pub(super) const LOAD_DATE: u64 = 1;
/// What each customer has paid so far. It makes a full district's 30,000.00.
pub(super) const FIRST_PAYMENT: i64 = 1000;

pub(super) fn database<S: Storage>(scale: Scale, nurand: &NuRand, rng: &mut Rng) -> Database<S> {
    let db = Database::<S>::empty(scale);
    let mut loader = Loader { db: &db, rng };
    for item in 0..scale.items {
        loader.load(|db, tx, rng| db.load_item(tx, rng, item));
    }
    for warehouse in 0..scale.warehouses {
        loader.load(|db, tx, rng| db.warehouse.write(tx, warehouse, site(rng)));
        for item in 0..scale.items {
            loader.load(|db, tx, rng| db.load_stock(tx, rng, key::stock(warehouse, item)));
        }
    }
    for district in 0..scale.districts() {
        loader.district(district, nurand);
    }
    db
}

struct Loader<'a, S: Storage> {
    db: &'a Database<S>,
    rng: &'a mut Rng,
}

impl<S: Storage> Loader<'_, S> {
    fn load(
        &mut self,
        rows: impl for<'tx> Fn(&'tx Database<S>, &S::Tx<'tx>, &mut Rng) -> Step<(), S>,
    ) {
        let rng = Rng::new(self.rng.next_u64());
        S::untimed(self.db, |db, tx| rows(db, tx, &mut rng.clone())).expect("loading only writes");
    }

    fn district(&mut self, district: u64, nurand: &NuRand) {
        let customers = self.db.scale.customers;
        self.load(|db, tx, rng| db.district.create(tx, district, site(rng), customers + 1));

        let mut names = Vec::new();
        for number in 0..customers {
            let last = if number < 1000 { number } else { nurand.last_name(self.rng) };
            let (first, customer) = (random::text(self.rng, 8), key::customer(district, number));
            let name = Name { district, last: random::last_name(last), first, customer };
            self.load(|db, tx, rng| db.load_customer(tx, rng, name));
            names.push((first, customer));
        }
        names.sort_unstable();

        // Sorted by their random first names, the customers are in random order.
        for (id, &(_, customer)) in (1..).zip(&names) {
            self.load(|db, tx, rng| db.load_order(tx, rng, district, id, customer));
        }
    }
}

fn site(rng: &mut Rng) -> Site {
    Site {
        tax: rng.between(0, 2000) as i64,
        name: random::text(rng, 6),
        address: random::address(rng),
    }
}

impl<S: Storage> Database<S> {
    fn load_item<'tx>(&'tx self, tx: &S::Tx<'tx>, rng: &mut Rng, id: u64) -> Step<(), S> {
        let item = Item {
            price: rng.between(100, 10_000) as i64,
            image: rng.between(1, 10_000) as u32,
            name: random::text(rng, 14),
            data: random::description(rng),
        };
        self.item.write(tx, id, item)
    }

    fn load_stock<'tx>(&'tx self, tx: &S::Tx<'tx>, rng: &mut Rng, key: u64) -> Step<(), S> {
        let stock = Stock {
            data: random::description(rng),
            district_info: std::array::from_fn(|_| random::text(rng, 24)),
        };
        let levels =
            Levels { quantity: rng.between(10, 100) as u32, ytd: 0, orders: 0, remote_orders: 0 };
        self.stock.create(tx, key, stock, levels)
    }

    fn load_customer<'tx>(&'tx self, tx: &S::Tx<'tx>, rng: &mut Rng, name: Name) -> Step<(), S> {
        let Name { district, last, first, customer } = name;
        let details = Customer {
            discount: rng.between(0, 5000) as i64,
            bad_credit: rng.percent(10),
            first,
            middle: *b"OE",
            last,
            address: random::address(rng),
            phone: random::digits(rng),
            since: LOAD_DATE,
            credit_limit: 5_000_000,
        };
        let account = Account {
            balance: -FIRST_PAYMENT,
            ytd_payment: FIRST_PAYMENT,
            payments: 1,
            deliveries: 0,
        };
        let payment = History {
            customer,
            district,
            date: LOAD_DATE,
            amount: FIRST_PAYMENT,
            data: random::text(rng, 12),
        };
        self.customer.create(tx, customer, details, account)?;
        self.customer_by_name.add(tx, name)?;
        self.customer_data.write(tx, customer, random::text(rng, 300))?;
        self.history.write(tx, key::history(0, customer), payment)?;
        self.district_ytd[district as usize].0.increase(tx, FIRST_PAYMENT)?;
        self.warehouse_ytd[(district / DISTRICTS) as usize].0.increase(tx, FIRST_PAYMENT)
    }

    fn load_order<'tx>(
        &'tx self,
        tx: &S::Tx<'tx>,
        rng: &mut Rng,
        district: u64,
        id: u64,
        customer: u64,
    ) -> Step<(), S> {
        let delivered = id <= self.scale.delivered();
        let order = Order {
            customer,
            entered: LOAD_DATE,
            carrier: delivered.then(|| rng.between(1, 10) as u8),
            lines: rng.between(5, 15) as u8,
            all_local: true,
        };
        for number in 0..order.lines.into() {
            let line = OrderLine {
                delivered: if delivered { LOAD_DATE } else { NEVER },
                amount: if delivered { 0 } else { rng.between(1, 999_999) as i64 },
                item: rng.below(self.scale.items) as u32,
                supplier: (district / DISTRICTS) as u16,
                quantity: 5,
                district_info: random::text(rng, 24),
            };
            self.order_line.write(tx, key::line(key::order(district, id), number), line)?;
        }
        self.enter_order(tx, key::order(district, id), order)
    }
}
