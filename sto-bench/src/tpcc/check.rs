//! The twelve consistency conditions (clause 3.3.2), and three more that they leave out: the
//! indexes, the stock, and agreement with what the terminals were told.

use std::collections::BTreeMap;
use std::fmt;

use hashbrown::HashMap;

use super::populate::FIRST_PAYMENT;
use super::schema::{Account, Customer, DISTRICTS, Database, NEVER, Name, Order, OrderLine, key};
use super::storage::{Names, Sorted, Split, Step, Stop, Storage, Table, Total};
use super::transactions::Tally;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rule {
    /// The specification's condition with this number.
    Condition(u8),
    Indexes,
    Stock,
    Terminals,
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Condition(number) => write!(f, "consistency condition {number}"),
            Self::Indexes => f.write_str("the secondary indexes"),
            Self::Stock => f.write_str("the stock"),
            Self::Terminals => f.write_str("the terminals' tally"),
        }
    }
}

/// Each rule that is broken, with the first place where it is.
pub(super) type Violations = BTreeMap<Rule, String>;

pub(super) fn violations<S: Storage>(db: &Database<S>, tally: &Tally) -> Result<Violations, Stop> {
    let mut audit = Audit::default();
    let orders = rows::<S, _, _, _>(&db.order, |key, order| (key, order.clone()))?;
    let orders = BTreeMap::from_iter(orders);
    let history =
        rows::<S, _, _, _>(&db.history, |_, row| (row.district, row.customer, row.amount))?;
    for &(district, customer, amount) in &history {
        *audit.paid_at.entry(district).or_default() += amount;
        *audit.paid_by.entry(customer).or_default() += amount;
    }
    for district in 0..db.scale.districts() {
        let found = S::untimed(db, |db, tx| District::read(db, tx, district))?;
        let orders: Vec<_> = orders.range(key::orders(district)).map(|(&k, o)| (k, o)).collect();
        audit.orders(&found, &orders);
        audit.lines(db, &found, &orders);
        audit.customers(db, &found, &orders);
    }
    for warehouse in 0..db.scale.warehouses {
        audit.totals(db, warehouse)?;
        audit.stock(db, warehouse)?;
    }

    let initial = (db.scale.districts() * db.scale.customers) as i64;
    let paid = history.iter().map(|row| row.2).sum::<i64>() - initial * FIRST_PAYMENT;
    let (deliveries, payments) = (audit.deliveries, audit.payments);
    let mut told = |what, held, told| audit.same(Rule::Terminals, what, 0, held, told);
    told("new orders", orders.len() as i64 - initial, tally.new_orders);
    told("history rows", history.len() as i64 - initial, tally.payments);
    told("customers' payments", payments - initial, tally.payments);
    told("money paid", paid, tally.paid);
    told("orders delivered", deliveries, tally.orders_delivered);
    Ok(audit.broken)
}

/// Something from each row of a table.
fn rows<S: Storage, R: Table<S, V> + 'static, V, T>(
    table: &R,
    take: impl Fn(u64, &V) -> T,
) -> Result<Vec<T>, Stop> {
    S::untimed(table, |table, tx| {
        let mut rows = Vec::new();
        table.each(tx, |key, row| rows.push(take(key, row)))?;
        Ok(rows)
    })
}

/// The rows of one district, but for its orders.
struct District {
    id: u64,
    next_order: u64,
    new_orders: Vec<u64>,
    lines: Vec<(u64, OrderLine)>,
    customers: Vec<(Customer, Account)>,
    by_name: Vec<Name>,
    by_customer: Vec<(u64, u64)>,
}

impl District {
    fn read<'tx, S: Storage>(db: &'tx Database<S>, tx: &S::Tx<'tx>, id: u64) -> Step<Self, S> {
        let next_order = db.district.read_both(tx, id, |_, next| next)?;
        let mut found = Self {
            id,
            next_order: S::present(next_order, "district", id)?,
            new_orders: Vec::new(),
            lines: Vec::new(),
            customers: Vec::new(),
            by_name: Vec::new(),
            by_customer: Vec::new(),
        };
        let orders = key::orders(id);
        db.new_order.scan(tx, orders.clone(), |order, ()| found.new_orders.push(order))?;
        db.order_line.scan(tx, key::lines(orders), |line, row| {
            found.lines.push((key::order_of_line(line), row.clone()));
        })?;
        for customer in key::customer(id, 0)..key::customer(id, db.scale.customers) {
            let row = db.customer.read_both(tx, customer, |cold, hot| (cold.clone(), hot))?;
            found.customers.push(S::present(row, "customer", customer)?);
        }
        let names = Name::all(id, [0; _]..=[u8::MAX; _]);
        db.customer_by_name.scan(tx, names, |&name| found.by_name.push(name))?;
        let owned = key::order(key::customer(id, 0), 0)..key::order(key::customer(id + 1, 0), 0);
        db.order_by_customer.scan(tx, owned, |from, &to| found.by_customer.push((from, to)))?;
        Ok(found)
    }
}

#[derive(Default)]
struct Audit {
    broken: Violations,
    /// The history's sums, by district and by customer.
    paid_at: HashMap<u64, i64>,
    paid_by: HashMap<u64, i64>,
    /// The delivered lines' sums, by customer.
    billed: HashMap<u64, i64>,
    /// What the run's order lines took from each stock row: quantity, orders and remote orders.
    taken: HashMap<u64, [u32; 3]>,
    payments: i64,
    deliveries: i64,
}

impl Audit {
    fn same<T: PartialEq + fmt::Debug>(&mut self, rule: Rule, what: &str, key: u64, a: T, b: T) {
        if a != b {
            let place = || format!("{what} (key {key:#x}): {a:?} against {b:?}");
            self.broken.entry(rule).or_insert_with(place);
        }
    }

    /// Conditions 2, 3 and 5.
    fn orders(&mut self, district: &District, orders: &[(u64, &Order)]) {
        let District { id, new_orders, .. } = district;
        let latest = Some(key::order(*id, district.next_order) - 1);
        let last = orders.last().map(|order| order.0);
        self.same(Rule::Condition(2), "the latest order", *id, latest, last);
        if let (Some(&first), Some(&last)) = (new_orders.first(), new_orders.last()) {
            self.same(Rule::Condition(2), "the latest new order", *id, latest, Some(last));
            let count = new_orders.len() as u64;
            self.same(Rule::Condition(3), "new orders", *id, last - first + 1, count);
        }
        for &(order, row) in orders {
            let is_new = new_orders.binary_search(&order).is_ok();
            self.same(Rule::Condition(5), "undelivered", order, row.carrier.is_none(), is_new);
        }
    }

    /// Conditions 4, 6 and 7.
    fn lines<S: Storage>(
        &mut self,
        db: &Database<S>,
        district: &District,
        orders: &[(u64, &Order)],
    ) {
        let District { id, lines, .. } = district;
        let declared = orders.iter().map(|order| usize::from(order.1.lines)).sum();
        self.same(Rule::Condition(4), "order lines", *id, declared, lines.len());
        for &(order, row) in orders {
            let start = lines.partition_point(|line| line.0 < order);
            let own = &lines[start..lines.partition_point(|line| line.0 <= order)];
            self.same(Rule::Condition(6), "the order's lines", order, row.lines.into(), own.len());
            for (_, line) in own {
                let delivered = line.delivered != NEVER;
                self.same(Rule::Condition(7), "delivered", order, row.carrier.is_some(), delivered);
                if delivered {
                    *self.billed.entry(row.customer).or_default() += line.amount;
                }
                if key::order_id(order) > db.scale.customers {
                    let supplier = line.supplier.into();
                    let taken =
                        self.taken.entry(key::stock(supplier, line.item.into())).or_default();
                    let more = [line.quantity.into(), 1, (supplier != id / DISTRICTS).into()];
                    *taken = std::array::from_fn(|i| taken[i].wrapping_add(more[i]));
                }
            }
        }
    }

    /// Conditions 10, 11 and 12, and the indexes.
    fn customers<S: Storage>(
        &mut self,
        db: &Database<S>,
        found: &District,
        orders: &[(u64, &Order)],
    ) {
        let (id, mut deliveries, mut names) = (found.id, 0, Vec::new());
        for (customer, (details, account)) in (key::customer(id, 0)..).zip(&found.customers) {
            let billed = self.billed.get(&customer).copied().unwrap_or(0);
            let paid = self.paid_by.get(&customer).copied().unwrap_or(0);
            self.same(Rule::Condition(10), "the balance", customer, account.balance, billed - paid);
            let owed_and_paid = account.balance + account.ytd_payment;
            self.same(Rule::Condition(12), "money billed", customer, owed_and_paid, billed);
            deliveries += i64::from(account.deliveries);
            self.payments += i64::from(account.payments);
            names.push(Name { district: id, last: details.last, first: details.first, customer });
        }
        self.deliveries += deliveries;
        // As written, the condition holds only before the first delivery, so those are added.
        let done = orders.len() as i64 - found.new_orders.len() as i64;
        let expected = db.scale.delivered() as i64 + deliveries;
        self.same(Rule::Condition(11), "delivered orders", id, done, expected);

        self.index("customers by name", id, &found.by_name, names);
        let by_customer =
            orders.iter().map(|&(k, row)| (key::order(row.customer, key::order_id(k)), k));
        self.index("orders by customer", id, &found.by_customer, by_customer.collect());
    }

    fn index<T: Ord + fmt::Debug>(
        &mut self,
        what: &str,
        key: u64,
        found: &[T],
        mut rebuilt: Vec<T>,
    ) {
        rebuilt.sort_unstable();
        for at in 0..found.len().max(rebuilt.len()) {
            self.same(Rule::Indexes, what, key, found.get(at), rebuilt.get(at));
        }
    }

    /// Conditions 1, 8 and 9.
    fn totals<S: Storage>(&mut self, db: &Database<S>, warehouse: u64) -> Result<(), Stop> {
        let ytd = S::untimed(db, |db, tx| db.warehouse_ytd[warehouse as usize].0.total(tx))?;
        let (mut districts_ytd, mut history) = (0, 0);
        for district in warehouse * DISTRICTS..(warehouse + 1) * DISTRICTS {
            let ytd = S::untimed(db, |db, tx| db.district_ytd[district as usize].0.total(tx))?;
            let paid = self.paid_at.get(&district).copied().unwrap_or(0);
            self.same(Rule::Condition(9), "the district's takings", district, ytd, paid);
            districts_ytd += ytd;
            history += paid;
        }
        self.same(Rule::Condition(1), "the warehouse's takings", warehouse, ytd, districts_ytd);
        self.same(Rule::Condition(8), "the warehouse's takings", warehouse, ytd, history);
        Ok(())
    }

    fn stock<S: Storage>(&mut self, db: &Database<S>, warehouse: u64) -> Result<(), Stop> {
        for stock in key::stock(warehouse, 0)..key::stock(warehouse, db.scale.items) {
            let levels = S::untimed(db, |db, tx| {
                S::present(db.stock.read_both(tx, stock, |_, levels| levels)?, "stock", stock)
            })?;
            let taken = self.taken.get(&stock).copied().unwrap_or_default();
            let counted = [levels.ytd, levels.orders, levels.remote_orders];
            self.same(Rule::Stock, "quantity, orders and remote orders", stock, counted, taken);
            let allowed = levels.quantity.clamp(10, 100);
            self.same(Rule::Stock, "the quantity in stock", stock, levels.quantity, allowed);
        }
        Ok(())
    }
}
