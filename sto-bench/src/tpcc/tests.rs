use super::check::{Rule, violations};
use super::input::{Payment, Who};
use super::schema::{NEVER, key, trimmed};
use super::storage::{Sorted, Split, Step, Table, Total};
use super::*;

const SMALL: Scale = Scale { warehouses: 2, items: 40, customers: 10 };

/// A database after `transactions` of the mix on one thread, with each outcome.
fn exercised<S: Storage>(scale: Scale, transactions: u64) -> (Database<S>, Tally, Vec<Outcome>) {
    let context = Context::new(Engine::Seq, 1);
    let mut rng = context.rng();
    let (for_load, for_run) = NuRand::for_load_and_run(&mut rng, scale);
    let db = populate::database::<S>(scale, &for_load, &mut rng);
    let drawn = context.run(|worker| {
        let mut terminals = Terminals::new(worker, scale, &for_run);
        Vec::from_iter((0..transactions).map(|_| terminals.next()))
    });
    let (mut tally, mut outcomes) = (Tally::default(), Vec::new());
    for request in &drawn.unwrap().1[0] {
        let outcome = S::untimed(&db, |db, tx| db.execute(tx, request));
        tally.note(request, outcome);
        outcomes.push(outcome);
    }
    (db, tally, outcomes)
}

type Outcome = Result<i64, Stop>;

#[test]
fn every_storage_gives_the_same_answers_and_stays_consistent() {
    fn answers<S: Storage>() -> Vec<Outcome> {
        let (db, tally, outcomes) = exercised::<S>(SMALL, 1500);
        assert_eq!(verdict(&db, &tally), Ok(()));
        assert!(tally.rolled_back > 0);
        outcomes
    }
    let plain = answers::<Direct>();
    assert_eq!(answers::<Sto<Hashed>>(), plain);
    assert_eq!(answers::<Sto<Ordered>>(), plain);
}

#[test]
fn the_mix_is_the_standard_one() {
    let (_, tally, _) = exercised::<Direct>(SMALL, 10_000);
    for (count, expected, slack) in [
        (tally.new_orders + tally.rolled_back, 4500, 150),
        (tally.rolled_back, 45, 20),
        (tally.payments, 4300, 150),
        (tally.order_statuses, 400, 60),
        (tally.deliveries, 400, 60),
        (tally.stock_levels, 400, 60),
    ] {
        assert!(count.abs_diff(expected) <= slack, "{count} for {expected}");
    }
}

#[test]
fn a_last_name_finds_the_middle_customer_by_first_name() {
    assert_eq!(trimmed(&random::last_name(371)), b"PRICALLYOUGHT");
    let scale = Scale { warehouses: 1, items: 1, customers: 1300 };
    let (db, ..) = exercised::<Direct>(scale, 0);
    let everyone = (0..scale.customers).map(|customer| {
        let row = db.customer.read_cold(&(), customer, |row| (row.first, row.last, customer));
        row.unwrap().unwrap()
    });
    let mut everyone: Vec<_> = everyone.collect();
    everyone.sort_unstable();
    let mut most_namesakes = 0;
    for last_name in 0..1000 {
        let name = random::last_name(last_name);
        let namesakes: Vec<_> = everyone.iter().filter(|row| row.1 == name).collect();
        let found = db.find_customer(&(), Who::Name { district: 0, last_name: name });
        assert_eq!(found, Ok(namesakes[namesakes.len().div_ceil(2) - 1].2));
        most_namesakes = namesakes.len().max(most_namesakes);
    }
    assert!(most_namesakes >= 4);
}

#[test]
fn each_terminal_keeps_its_warehouse_and_its_stock_level_district() {
    let context = Context::new(Engine::Mutex, 4);
    let (_, nurand) = NuRand::for_load_and_run(&mut context.rng(), SMALL);
    let run = context.run(|worker| {
        let (mut terminals, mut stock_levels) = (Terminals::new(worker, SMALL, &nurand), 0);
        let first = 5 * worker.index() as u64;
        for own in (first..first + 5).cycle().take(500) {
            match terminals.next() {
                Request::NewOrder(order) => assert_eq!(order.district / 10, own / 10),
                Request::Payment(payment) => assert_eq!(payment.district / 10, own / 10),
                Request::Delivery(delivery) => assert_eq!(delivery.warehouse, own / 10),
                Request::OrderStatus(_) => {}
                Request::StockLevel { district, .. } => {
                    assert_eq!(district, own);
                    stock_levels += 1;
                }
            }
        }
        stock_levels
    });
    assert!(run.unwrap().1.iter().all(|&stock_levels| stock_levels > 5));
}

#[test]
fn a_payment_with_bad_credit_is_noted_in_six_fields() {
    let (db, ..) = exercised::<Direct>(Scale { warehouses: 2, items: 1, customers: 40 }, 0);
    let bad = |&number: &u64| {
        db.customer.read_cold(&(), key::customer(12, number), |row| row.bad_credit)
            == Ok(Some(true))
    };
    let number = (0..40).find(bad).expect("one customer in ten has bad credit");
    let customer = key::customer(12, number);
    let data = || db.customer_data.read(&(), customer, |data| *data).unwrap().unwrap();
    let (before, receipt) = (data(), key::history(1, 2));
    let payment =
        Payment { district: 4, who: Who::Key(customer), amount: 123_405, date: 2, receipt };
    db.execute(&(), &Request::Payment(payment)).unwrap();
    let note = format!("{} 3 2 5 1 1234.05 ", number + 1);
    assert_eq!(data(), schema::joined(&[note.as_bytes(), &before]));
}

/// Damages the database in a way that `rule` exists to catch.
fn corrupt<'tx, S: Storage>(db: &'tx Database<S>, tx: &S::Tx<'tx>, rule: Rule) -> Step<(), S> {
    let (delivered, customer) = (key::order(0, 1), key::customer(0, 3));
    let newest = db.new_order.last_in(tx, key::orders(0))?.expect("a new order").0;
    match rule {
        Rule::Condition(1 | 8) => db.warehouse_ytd[1].0.increase(tx, 1),
        Rule::Condition(2) => db.district.modify_hot(tx, 0, |_, next| *next += 1).map(drop),
        Rule::Condition(3) => db.new_order.write(tx, delivered, ()),
        Rule::Condition(4 | 6) => db.order_line.delete(tx, key::line(newest, 0)),
        Rule::Condition(5) => db.order.modify(tx, newest, |row| row.carrier = Some(1)).map(drop),
        Rule::Condition(7) => {
            let lines = key::lines(delivered..delivered + 1);
            db.order_line.modify_all(tx, lines, |line| line.delivered = NEVER)
        }
        Rule::Condition(9 | 10) => db.history.delete(tx, key::history(0, customer)),
        Rule::Condition(11) => db.new_order.delete(tx, newest),
        Rule::Condition(_) => {
            db.customer.modify_hot(tx, customer, |_, account| account.ytd_payment += 1).map(drop)
        }
        Rule::Indexes => db.order_by_customer.write(tx, key::order(customer, 9999), newest),
        Rule::Stock => db.stock.modify_hot(tx, 5, |_, levels| levels.ytd += 1).map(drop),
        Rule::Terminals => {
            db.customer.modify_hot(tx, customer, |_, account| account.payments += 1).map(drop)
        }
    }
}

#[test]
fn each_rule_catches_the_corruption_that_breaks_it() {
    fn catches<S: Storage>(rule: Rule) {
        let scale = Scale { warehouses: 2, items: 10, customers: 20 };
        let (db, tally, _) = exercised::<S>(scale, 40);
        assert_eq!(verdict(&db, &tally), Ok(()));
        S::untimed(&db, |db, tx| corrupt(db, tx, rule)).unwrap();
        assert!(violations(&db, &tally).unwrap().contains_key(&rule), "{rule}");
        assert!(verdict(&db, &tally).unwrap_err().contains(&rule.to_string()));
    }
    let others = [Rule::Indexes, Rule::Stock, Rule::Terminals];
    for rule in (1..=12).map(Rule::Condition).chain(others) {
        catches::<Direct>(rule);
        catches::<Sto<Hashed>>(rule);
    }
}
