//! Additions commute, and comparisons depend only on their answers.

use sto_types::{TBox, TCounter, atomically};

use crate::script::{Operation, Script, alone, conflicts, panic_of};

#[test]
fn a_counter_conflicts_as_its_table_says() {
    let _turn = alone();
    let columns: [Operation<TCounter>; 4] =
        [|tx, c| c.add(tx, -5), |tx, c| c.set(tx, 5), |tx, c| c.add(tx, -6), |tx, c| c.set(tx, 4)];
    let rows: [(Operation<TCounter>, [bool; 4]); 5] = [
        (|tx, c| c.add(tx, 1), [false; 4]),
        (|tx, c| c.set(tx, 1), [false; 4]),
        (|tx, c| c.at_least(tx, 5).map(drop), [false, false, true, true]),
        (|tx, c| c.at_most(tx, 4).map(drop), [false, false, true, true]),
        (|tx, c| c.get(tx).map(drop), [true; 4]),
    ];
    for (row, (first, expected)) in rows.into_iter().enumerate() {
        assert_eq!(columns.map(|second| conflicts(10.into(), first, second)), expected, "{row}");
    }
}

#[test]
fn a_predicate_accounts_for_the_transactions_own_additions() {
    let _turn = alone();
    // The paper's example: not positive, and positive after ten increments, means -9 to 0.
    for (meanwhile, attempts) in [(-10, 2), (-9, 1), (0, 1), (1, 2)] {
        let (counter, script) = (TCounter::new(-3), Script::default());
        atomically(|tx| {
            counter.at_least(tx, 1)?;
            counter.add(tx, 10)?;
            counter.at_least(tx, 1)?;
            script.interrupt(|| counter.store(meanwhile));
            Ok(())
        });
        assert_eq!((script.attempts(), counter.load()), (attempts, meanwhile + 10));
    }
}

#[test]
fn comparisons_are_exact_at_the_ends_of_the_range() {
    let _turn = alone();
    let ends = [i64::MIN, i64::MIN + 1, -1, 0, i64::MAX - 1, i64::MAX];
    for (start, delta, limit) in
        ends.iter().flat_map(|&a| ends.map(|b| ends.map(|c| (a, b, c)))).flatten()
    {
        let counter = TCounter::new(start);
        let answers = atomically(|tx| {
            counter.add(tx, delta)?;
            let answers = (counter.at_least(tx, limit)?, counter.at_most(tx, limit)?);
            counter.set(tx, 0).map(|()| answers)
        });
        let sum = i128::from(start) + i128::from(delta);
        assert_eq!(answers, (sum >= limit.into(), sum <= limit.into()));
    }
}

#[test]
fn overflow_is_refused_before_anything_is_installed() {
    let (_turn, other, counter) = (alone(), TBox::new(0), TCounter::new(i64::MAX));
    let message = panic_of(|| atomically(|tx| other.set(tx, 1).and(counter.add(tx, 1))));
    assert!(message.contains("overflow"), "{message}");
    assert_eq!((other.load(), counter.load()), (0, i64::MAX));
    atomically(|tx| counter.add(tx, 5).and(counter.add(tx, -6)));
    assert_eq!(counter.load(), i64::MAX - 1);
}

#[test]
fn an_overflow_that_only_a_stale_read_implies_does_not_panic() {
    let (_turn, script) = (alone(), Script::default());
    let (room, counter) = (TBox::new(1), TCounter::new(i64::MAX - 1));
    atomically(|tx| {
        counter.add(tx, room.replace(tx, 0)?)?;
        script.interrupt(|| atomically(|tx| counter.add(tx, room.replace(tx, 0)?)));
        Ok(())
    });
    assert_eq!(counter.load(), i64::MAX);
}
