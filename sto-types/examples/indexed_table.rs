//! A table with a unique index and an ordered one. Each change reaches the row and both indexes at
//! one moment, so a query never finds an index entry without its row.

use std::ops::Range;
use std::thread;

use sto_types::{THashTable, TMasstree, TxError, TxResult, Txn, atomically, fail, try_atomically};

type Id = u64;

#[derive(Clone, Debug, PartialEq)]
struct Person {
    email: String,
    city: String,
    age: u8,
}

#[derive(Debug, PartialEq)]
enum Violation {
    IdTaken,
    EmailTaken,
    NoSuchRow,
}

type Checked<T> = Result<T, TxError<Violation>>;

#[derive(Default)]
struct People {
    rows: THashTable<Id, Person>,
    by_email: THashTable<String, Id>,
    /// The ID makes each key unique, so that two people of one city and age do not conflict.
    by_city_and_age: TMasstree<(String, u8, Id), ()>,
}

impl People {
    fn insert<'tx>(&'tx self, tx: &Txn<'tx>, id: Id, person: Person) -> Checked<()> {
        self.by_city_and_age.put(tx, (person.city.clone(), person.age, id), ())?;
        if !self.by_email.try_insert(tx, person.email.clone(), id)? {
            return fail(Violation::EmailTaken);
        }
        if self.rows.try_insert(tx, id, person)? { Ok(()) } else { fail(Violation::IdTaken) }
    }

    fn remove<'tx>(&'tx self, tx: &Txn<'tx>, id: Id) -> Checked<Person> {
        let Some(person) = self.rows.remove(tx, &id)? else { return fail(Violation::NoSuchRow) };
        self.by_email.delete(tx, &person.email)?;
        self.by_city_and_age.delete(tx, &(person.city.clone(), person.age, id))?;
        Ok(person)
    }

    /// If the changed row is refused, the failure undoes the removal too.
    fn modify<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        id: Id,
        change: impl FnOnce(&mut Person),
    ) -> Checked<()> {
        let mut person = self.remove(tx, id)?;
        change(&mut person);
        self.insert(tx, id, person)
    }

    fn with_email<'tx>(&'tx self, tx: &Txn<'tx>, email: &str) -> TxResult<Option<&'tx Person>> {
        self.by_email.get(tx, email)?.map(|id| self.row(tx, id)).transpose()
    }

    /// The people of a city within a range of ages, youngest first.
    fn aged<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        city: &str,
        ages: Range<u8>,
    ) -> impl Iterator<Item = TxResult<&'tx Person>> {
        let bounds = (city.to_owned(), ages.start, 0)..(city.to_owned(), ages.end, 0);
        self.by_city_and_age.range(tx, bounds).map(|entry| self.row(tx, entry?.0.2))
    }

    fn population<'tx>(&'tx self, tx: &Txn<'tx>, city: &str) -> TxResult<usize> {
        // `count` would take an abort for an entry, and go on with a wrong total.
        self.by_city_and_age.prefix_ref(tx, &(city,)).map(|entry| entry.map(|_| 1)).sum()
    }

    fn row<'tx>(&'tx self, tx: &Txn<'tx>, id: Id) -> TxResult<&'tx Person> {
        Ok(self.rows.get_ref(tx, &id)?.expect("an index entry has a row"))
    }

    /// Panics unless each index has exactly one entry for each row. Returns the number of rows.
    fn audit<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        for row in self.rows.iter_ref(tx) {
            let (&id, person) = row?;
            assert_eq!(self.with_email(tx, &person.email)?, Some(person));
            assert!(self.by_city_and_age.contains_key(tx, &(person.city.clone(), person.age, id))?);
        }
        let rows = self.rows.len(tx)?;
        assert_eq!((self.by_email.len(tx)?, self.by_city_and_age.len(tx)?), (rows, rows));
        let counted =
            CITIES.iter().map(|city| self.population(tx, city)).sum::<TxResult<usize>>()?;
        assert_eq!(counted, rows);
        Ok(rows)
    }
}

const CITIES: [&str; 3] = ["Lagos", "Lima", "Limassol"];

/// Makes random changes and queries, and returns the rows inserted less the rows removed.
fn client(people: &People, seed: u64) -> i64 {
    let mut state = seed;
    let mut below = |bound: u64| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) % bound
    };
    let mut growth = 0;
    for _ in 0..2_000 {
        let (id, city, age) = (below(100), CITIES[below(3) as usize], below(90) as u8);
        let email = format!("{}@example.com", below(150));
        match below(4) {
            0 => {
                let person = Person { email, city: city.to_owned(), age };
                growth +=
                    i64::from(try_atomically(|tx| people.insert(tx, id, person.clone())).is_ok());
            }
            1 => growth -= i64::from(try_atomically(|tx| people.remove(tx, id)).is_ok()),
            2 => {
                let relocate = |person: &mut Person| {
                    (person.email, person.city) = (email.clone(), city.to_owned())
                };
                let outcome = try_atomically(|tx| people.modify(tx, id, relocate));
                assert_ne!(outcome, Err(Violation::IdTaken));
            }
            _ => {
                let ages = age..age + 20;
                let found: Vec<Person> = atomically(|tx| {
                    people.aged(tx, city, ages.clone()).map(|person| person.cloned()).collect()
                });
                assert!(
                    found.iter().all(|person| person.city == city && ages.contains(&person.age))
                );
                assert!(found.is_sorted_by_key(|person| person.age));
            }
        }
    }
    growth
}

fn main() {
    let people = &People::default();
    let growth: i64 = thread::scope(|scope| {
        let clients: Vec<_> =
            (0..4).map(|seed| scope.spawn(move || client(people, seed))).collect();
        while !clients.iter().all(|client| client.is_finished()) {
            atomically(|tx| people.audit(tx));
            thread::sleep(std::time::Duration::from_millis(5));
        }
        clients.into_iter().map(|client| client.join().unwrap()).sum()
    });

    let rows = atomically(|tx| people.audit(tx));
    assert_eq!(rows as i64, growth);
    println!("{rows} rows are left, and both indexes matched them at every audit");
}
