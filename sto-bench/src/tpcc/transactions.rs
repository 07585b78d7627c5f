//! The five transactions (clauses 2.4.2 to 2.8.2), on any storage.
//!
//! Each returns the main figure that its terminal would show. The other columns that it retrieves
//! go to `black_box`, so that no engine is spared the reads.

use std::hint::black_box;
use std::io::Write;

use super::input::{Delivery, NewOrder, Payment, Request, Who};
use super::random::ORIGINAL;
use super::schema::{
    DISTRICTS, Database, History, Levels, MAX_LINES, NEVER, Name, Order, OrderLine, Text, joined,
    key, trimmed,
};
use super::storage::{Names, Sorted, Split, Step, Stop, Storage, Table, Total};

/// A rate of 100%.
const WHOLE: i64 = 10_000;

impl<S: Storage> Database<S> {
    pub(super) fn execute<'tx>(&'tx self, tx: &S::Tx<'tx>, request: &Request) -> Step<i64, S> {
        match *request {
            Request::NewOrder(ref input) => self.new_order(tx, input),
            Request::Payment(ref input) => self.payment(tx, input),
            Request::OrderStatus(who) => self.order_status(tx, who),
            Request::Delivery(ref input) => self.delivery(tx, input),
            Request::StockLevel { district, threshold } => {
                self.stock_level(tx, district, threshold)
            }
        }
    }

    /// Returns the order's total.
    fn new_order<'tx>(&'tx self, tx: &S::Tx<'tx>, input: &NewOrder) -> Step<i64, S> {
        let &NewOrder { district, customer, date, .. } = input;
        let (warehouse, lines) = (district / DISTRICTS, input.lines());

        let mut items = [None; MAX_LINES];
        for (found, line) in items.iter_mut().zip(lines) {
            *found = self.item.read(tx, line.item.into(), |item| {
                black_box(item.name);
                (item.price, is_original(&item.data))
            })?;
            // With nothing to undo its writes, plain storage has to give up before it makes any.
            if found.is_none() && !S::ROLLS_BACK {
                return S::stop(Stop::UnusedItem);
            }
        }

        let warehouse_tax = self.warehouse.read(tx, warehouse, |site| site.tax)?;
        let warehouse_tax = S::present(warehouse_tax, "warehouse", warehouse)?;
        let discount = self.customer.read_cold(tx, customer, |customer| {
            black_box((customer.last, customer.bad_credit));
            customer.discount
        })?;
        let discount = S::present(discount, "customer", customer)?;
        let taken = self.district.modify_hot(tx, district, |site, next_id| {
            *next_id += 1;
            (site.tax, *next_id - 1)
        })?;
        let (district_tax, id) = S::present(taken, "district", district)?;

        let order = key::order(district, id);
        let header = Order {
            customer,
            entered: date,
            carrier: None,
            lines: lines.len() as u8,
            all_local: lines.iter().all(|line| u64::from(line.supplier) == warehouse),
        };
        self.enter_order(tx, order, header)?;

        let mut total = 0;
        for (number, (line, item)) in lines.iter().zip(items).enumerate() {
            let Some((price, original)) = item else {
                return S::stop(Stop::UnusedItem);
            };
            let stock = key::stock(line.supplier.into(), line.item.into());
            let info = self.stock.modify_hot(tx, stock, |stock, levels| {
                take(levels, line.quantity.into(), u64::from(line.supplier) != warehouse);
                black_box(original && is_original(&stock.data));
                stock.district_info[(district % DISTRICTS) as usize]
            })?;
            let row = OrderLine {
                delivered: NEVER,
                amount: price * i64::from(line.quantity),
                item: line.item,
                supplier: line.supplier,
                quantity: line.quantity,
                district_info: S::present(info, "stock", stock)?,
            };
            total += row.amount;
            self.order_line.write(tx, key::line(order, number), row)?;
        }
        Ok(total * (WHOLE - discount) * (WHOLE + warehouse_tax + district_tax) / (WHOLE * WHOLE))
    }

    /// Writes an order's row, its index entry and, if it is undelivered, its new-order row.
    pub(super) fn enter_order<'tx>(
        &'tx self,
        tx: &S::Tx<'tx>,
        key: u64,
        row: Order,
    ) -> Step<(), S> {
        if row.carrier.is_none() {
            self.new_order.write(tx, key, ())?;
        }
        self.order_by_customer.write(tx, key::order(row.customer, key::order_id(key)), key)?;
        self.order.write(tx, key, row)
    }

    /// Returns the customer's new balance.
    fn payment<'tx>(&'tx self, tx: &S::Tx<'tx>, input: &Payment) -> Step<i64, S> {
        let &Payment { district, amount, date, .. } = input;
        let warehouse = district / DISTRICTS;
        self.warehouse_ytd[warehouse as usize].0.increase(tx, amount)?;
        self.district_ytd[district as usize].0.increase(tx, amount)?;
        let depot = self.warehouse.read(tx, warehouse, |site| black_box(site.clone()).name)?;
        let depot = S::present(depot, "warehouse", warehouse)?;
        let office = self.district.read_cold(tx, district, |site| black_box(site.clone()).name)?;
        let office = S::present(office, "district", district)?;

        let customer = self.find_customer(tx, input.who)?;
        let paid = self.customer.modify_hot(tx, customer, |details, account| {
            account.balance -= amount;
            account.ytd_payment += amount;
            account.payments += 1;
            (black_box(details.clone()).bad_credit, account.balance)
        })?;
        let (bad_credit, balance) = S::present(paid, "customer", customer)?;
        if bad_credit {
            let noted = self.customer_data.modify(tx, customer, |data| {
                // Clause 2.5.2.2: C_ID, C_D_ID, C_W_ID, D_ID, W_ID and H_AMOUNT. Ids count from 1.
                let ids = |district: u64| (district % DISTRICTS + 1, district / DISTRICTS + 1);
                let (c_id, dollars, cents) =
                    (key::customer_number(customer) + 1, amount / 100, amount % 100);
                let ((c_d_id, c_w_id), (d_id, w_id)) =
                    (ids(key::district_of(customer)), ids(district));
                let mut note: Text<48> = [0; _];
                write!(
                    &mut note[..],
                    "{c_id} {c_d_id} {c_w_id} {d_id} {w_id} {dollars}.{cents:02} "
                )
                .expect("six short numbers fit");
                *data = joined(&[trimmed(&note), data]);
            })?;
            S::present(noted, "customer's data", customer)?;
        }

        let row = History {
            customer,
            district,
            date,
            amount,
            data: joined(&[trimmed(&depot), b"    ", trimmed(&office)]),
        };
        self.history.write(tx, input.receipt, row)?;
        Ok(balance)
    }

    /// Of the customers with a last name, takes the middle one by first name.
    pub(super) fn find_customer<'tx>(&'tx self, tx: &S::Tx<'tx>, who: Who) -> Step<u64, S> {
        let (district, last) = match who {
            Who::Key(customer) => return Ok(customer),
            Who::Name { district, last_name } => (district, last_name),
        };
        let (names, mut namesakes) = (Name::all(district, last..=last), Vec::with_capacity(16));
        self.customer_by_name.scan(tx, names, |name| namesakes.push(name.customer))?;
        let middle = namesakes.get(namesakes.len().saturating_sub(1) / 2);
        S::present(middle.copied(), "customer of that name in the district", district)
    }

    /// Returns the sum of the lines of the customer's latest order.
    fn order_status<'tx>(&'tx self, tx: &S::Tx<'tx>, who: Who) -> Step<i64, S> {
        let customer = self.find_customer(tx, who)?;
        let shown = self.customer.read_both(tx, customer, |details, account| {
            black_box((details.first, details.middle, details.last, account.balance));
        })?;
        S::present(shown, "customer", customer)?;
        let latest = self.order_by_customer.last_in(tx, key::orders(customer))?;
        let (_, order) = S::present(latest, "order of the customer", customer)?;
        let header = self.order.read(tx, order, |row| black_box(row.clone()).lines)?;
        let expected = S::present(header, "order", order)?;
        let (mut total, mut lines) = (0, 0);
        self.order_line.scan(tx, key::lines(order..order + 1), |_, line| {
            total += black_box(line.clone()).amount;
            lines += 1;
        })?;
        S::present((lines == expected).then_some(total), "whole set of lines for the order", order)
    }

    /// Delivers each district's oldest new order, and returns how many there were.
    fn delivery<'tx>(&'tx self, tx: &S::Tx<'tx>, input: &Delivery) -> Step<i64, S> {
        let mut delivered = 0;
        for district in input.warehouse * DISTRICTS..(input.warehouse + 1) * DISTRICTS {
            let Some((order, ())) = self.new_order.first_in(tx, key::orders(district))? else {
                continue;
            };
            self.new_order.delete(tx, order)?;
            let customer = self.order.modify(tx, order, |row| {
                row.carrier = Some(input.carrier);
                row.customer
            })?;
            let customer = S::present(customer, "order", order)?;
            let mut total = 0;
            self.order_line.modify_all(tx, key::lines(order..order + 1), |line| {
                line.delivered = input.date;
                total += line.amount;
            })?;
            let billed = self.customer.modify_hot(tx, customer, |_, account| {
                account.balance += total;
                account.deliveries += 1;
            })?;
            S::present(billed, "customer", customer)?;
            delivered += 1;
        }
        Ok(delivered)
    }

    /// Counts the distinct items of the district's last 20 orders whose stock is below `threshold`.
    fn stock_level<'tx>(&'tx self, tx: &S::Tx<'tx>, district: u64, threshold: u32) -> Step<i64, S> {
        let next_id = self.district.read_both(tx, district, |_, next_id| next_id)?;
        let next_id = S::present(next_id, "district", district)?;
        let orders =
            key::order(district, next_id.saturating_sub(20))..key::order(district, next_id);
        let mut items = Vec::with_capacity(20 * MAX_LINES);
        self.order_line.scan(tx, key::lines(orders), |_, line| items.push(line.item))?;
        items.sort_unstable();
        items.dedup();
        let mut low = 0;
        for item in items {
            let stock = key::stock(district / DISTRICTS, item.into());
            let quantity = self.stock.read_both(tx, stock, |_, levels| levels.quantity)?;
            low += i64::from(S::present(quantity, "stock", stock)? < threshold);
        }
        Ok(low)
    }
}

fn is_original(data: &Text<50>) -> bool {
    data.windows(ORIGINAL.len()).any(|part| part == ORIGINAL)
}

/// The counts wrap, as the check expects, so that a long run on few items cannot overflow.
fn take(levels: &mut Levels, quantity: u32, remote: bool) {
    if levels.quantity < quantity + 10 {
        levels.quantity += 91;
    }
    levels.quantity -= quantity;
    levels.ytd = levels.ytd.wrapping_add(quantity);
    levels.orders = levels.orders.wrapping_add(1);
    levels.remote_orders = levels.remote_orders.wrapping_add(remote.into());
}

/// What the terminals were told, for comparison with what the database holds.
#[derive(Default)]
pub(super) struct Tally {
    pub(super) new_orders: i64,
    pub(super) rolled_back: i64,
    pub(super) payments: i64,
    pub(super) paid: i64,
    pub(super) order_statuses: i64,
    pub(super) deliveries: i64,
    pub(super) orders_delivered: i64,
    pub(super) stock_levels: i64,
    pub(super) fault: Option<String>,
}

impl Tally {
    pub(super) fn note(&mut self, request: &Request, outcome: Result<i64, Stop>) {
        match (request, outcome) {
            (Request::NewOrder(input), Ok(_)) if !input.rolls_back => self.new_orders += 1,
            (Request::NewOrder(input), Err(Stop::UnusedItem)) if input.rolls_back => {
                self.rolled_back += 1;
            }
            (Request::NewOrder(_), Ok(_)) => {
                self.fault = Some("an order for an unused item committed".to_owned());
            }
            (Request::Payment(input), Ok(_)) => {
                self.payments += 1;
                self.paid += input.amount;
            }
            (Request::OrderStatus(_), Ok(_)) => self.order_statuses += 1,
            (Request::Delivery(_), Ok(orders)) => {
                self.deliveries += 1;
                self.orders_delivered += orders;
            }
            (Request::StockLevel { .. }, Ok(_)) => self.stock_levels += 1,
            (_, Err(stop)) => self.fault = Some(format!("a transaction stopped: {stop}")),
        }
    }

    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            new_orders: self.new_orders + other.new_orders,
            rolled_back: self.rolled_back + other.rolled_back,
            payments: self.payments + other.payments,
            paid: self.paid + other.paid,
            order_statuses: self.order_statuses + other.order_statuses,
            deliveries: self.deliveries + other.deliveries,
            orders_delivered: self.orders_delivered + other.orders_delivered,
            stock_levels: self.stock_levels + other.stock_levels,
            fault: self.fault.or(other.fault),
        }
    }
}
