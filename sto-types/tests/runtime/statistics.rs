//! Which object is my conflict on?

use sto_types::stats::{self, Cause, Report};
use sto_types::{Options, TArray, TBox, TCounter, THashTable, atomically};

use crate::script::{Operation, Script, alone, conflicts};

fn recorded(run: impl FnOnce()) -> Report {
    stats::reset();
    stats::enable();
    run();
    stats::disable();
    stats::report()
}

#[test]
fn conflicts_are_ranked_by_label_or_else_by_type() {
    let _turn = alone();
    let (seats, map) = (TArray::from([0, 0]), THashTable::<u8, String>::new());
    stats::label(&seats, "seats");
    let book: Operation<&TArray<i32>> = |tx, seats| seats.update(tx, 1, |n| n + 1);
    let report = recorded(|| {
        (0..3).for_each(|_| assert!(conflicts(&seats, book, book)));
        assert!(conflicts(&map, |tx, m| m.get(tx, &1).map(drop), |tx, m| m.put(tx, 1, "a".into())));
    });
    let expected = [("seats".to_owned(), 3), ("THashTable<u8, String>".to_owned(), 1)];
    assert_eq!(report.conflicts(), expected);
    assert_eq!(report.causes(), [(Cause::Validation, 3), (Cause::Predicate, 1)]);
    assert_eq!((report.commits(), report.aborts()), (8, 4));
    assert!(report.to_string().contains("3    on: seats"), "{report}");
}

#[test]
fn revalidations_escalations_and_names_are_counted() {
    let (_turn, early, late, script) = (alone(), TCounter::new(0), TBox::new(0), Script::default());
    let report = recorded(|| {
        atomically(|tx| {
            early.get(tx).inspect(|_| script.interrupt(|| late.store(1))).and(late.get(tx))
        });
        let _ = Options::new().name("stubborn").max_attempts(20).run(|tx| tx.restart::<()>());
    });
    assert_eq!((report.revalidations(), report.escalations()), (1, 1));
    assert_eq!((report.commits_of("stubborn"), report.aborts_of("stubborn")), (0, 20));
    assert_eq!(report.largest_set(), 2);
}

#[test]
fn without_opacity_the_clock_is_left_alone() {
    let (_turn, array) = (alone(), TArray::from_fn(100, |_| 0));
    let clock_writes = |opaque| {
        let bump = || {
            Options::new()
                .opaque(opaque)
                .run(|tx| (0..100).try_for_each(|i| array.update(tx, i, |n| n + 1)))
        };
        recorded(|| (0..10).for_each(|_| bump().unwrap())).clock_writes()
    };
    assert_eq!(clock_writes(false), 0);
    assert!(clock_writes(true) > 0);
}

#[test]
fn nothing_is_counted_while_gathering_is_off() {
    let (_turn, value) = (alone(), TBox::new(0));
    recorded(|| value.store(1));
    value.store(2);
    assert_eq!(stats::report().commits(), 1);
}
