//! Every read is recorded, and checked against the others.

use sto_types::{Options, TArray, TBox, TCounter, TPlain, TxResult, atomically};

use crate::script::{Operation, Script, Twins, alone, conflicts, panic_of};

#[test]
fn a_second_read_of_one_box_never_differs_from_the_first() {
    let (_turn, value, script) = (alone(), TBox::new(0), Script::default());
    atomically(|tx| {
        let first = value.get(tx)?;
        script.interrupt(|| value.store(1));
        assert_eq!(value.get(tx)?, first);
        Ok(())
    });
    assert_eq!(script.attempts(), 2);
}

#[test]
fn a_box_conflicts_as_its_table_says() {
    let _turn = alone();
    let operations: [(Operation<TBox<i32>>, bool, bool); 7] = [
        (|tx, b| b.get(tx).map(drop), true, false),
        (|tx, b| b.get_ref(tx).map(drop), true, false),
        (|tx, b| b.replace(tx, 5).map(drop), true, true),
        (|tx, b| b.update(tx, |n| n + 1), true, true),
        (|tx, b| b.modify(tx, |n| *n += 1), true, true),
        (|tx, b| b.set(tx, 5), false, true),
        (|tx, b| b.update_at_commit(tx, |n| n + 1), false, true),
    ];
    for (row, &(first, reads, _)) in operations.iter().enumerate() {
        for (column, &(second, _, writes)) in operations.iter().enumerate() {
            assert_eq!(conflicts(TBox::new(0), first, second), reads && writes, "{row}, {column}");
        }
    }
}

#[test]
fn an_array_conflicts_as_its_table_says() {
    let _turn = alone();
    let rows: [(Operation<TArray<i32>>, [bool; 2]); 9] = [
        (|tx, a| a.get(tx, 0).map(drop), [true, false]),
        (|tx, a| a.get_ref(tx, 0).map(drop), [true, false]),
        (|tx, a| a.replace(tx, 0, 5).map(drop), [true, false]),
        (|tx, a| a.update(tx, 0, |n| n + 1), [true, false]),
        (|tx, a| a.modify(tx, 0, |n| *n += 1), [true, false]),
        (|tx, a| a.set(tx, 0, 5), [false, false]),
        (|tx, a| a.update_at_commit(tx, 0, |n| n + 1), [false, false]),
        (|tx, a| a.iter(tx).take(1).try_for_each(|n| n.map(drop)), [true, false]),
        (|tx, a| a.iter(tx).try_for_each(|n| n.map(drop)), [true, true]),
    ];
    let writes: [Operation<TArray<i32>>; 2] = [|tx, a| a.set(tx, 0, 9), |tx, a| a.set(tx, 1, 9)];
    for (row, (first, expected)) in rows.into_iter().enumerate() {
        assert_eq!(writes.map(|write| conflicts([0, 0].into(), first, write)), expected, "{row}");
    }
}

#[test]
fn an_index_out_of_range_panics_as_a_slice_does() {
    let (_turn, array) = (alone(), TArray::from([1, 2]));
    let message = panic_of(|| atomically(|tx| array.set(tx, 0, 9).and(array.get(tx, 2))));
    assert_eq!(message, "index out of bounds: the len is 2 but the index is 2");
    assert_eq!(array.into_inner(), [1, 2]);
}

#[test]
fn a_newer_value_revalidates_instead_of_aborting() {
    let (_turn, boxes, script) = (alone(), TArray::from_fn(50, |_| 0), Script::default());
    let sum: i32 = atomically(|tx| {
        let early: i32 = boxes.iter(tx).take(25).sum::<TxResult<_>>()?;
        script.interrupt(|| (25..50).for_each(|index| boxes.store(index, 1)));
        Ok(early + boxes.iter(tx).skip(25).sum::<TxResult<i32>>()?)
    });
    assert_eq!((sum, script.attempts()), (25, 1));
}

#[test]
fn revalidation_covers_predicates() {
    let (_turn, script) = (alone(), Script::default());
    let (stock, sold_out) = (TCounter::new(1), TBox::new(false));
    atomically(|tx| {
        let in_stock = stock.at_least(tx, 1)?;
        script.interrupt(|| atomically(|tx| stock.add(tx, -1).and(sold_out.set(tx, true))));
        assert_ne!(in_stock, sold_out.get(tx)?);
        Ok(())
    });
    assert_eq!(script.attempts(), 2);
}

#[test]
fn an_opaque_reader_notices_a_commit_without_opacity() {
    let (_turn, twins, script) = (alone(), Twins::default(), Script::default());
    let loose = Options::new().opaque(false);
    atomically(|tx| {
        let first = twins.0.get(tx)?;
        script.interrupt(|| loose.run(|tx| twins.0.set(tx, 1).and(twins.1.set(tx, 1))).unwrap());
        assert_eq!(twins.1.get(tx)?, first);
        Ok(())
    });
}

#[test]
fn a_read_only_transaction_takes_effect_before_a_later_commit() {
    let (_turn, value, script) = (alone(), TBox::new(0), Script::default());
    let seen = atomically(|tx| value.get(tx).inspect(|_| script.interrupt(|| value.store(1))));
    assert_eq!((seen, script.attempts()), (0, 1));
}

#[test]
fn a_plain_value_of_odd_size_is_never_torn() {
    let (_turn, row) = (alone(), TPlain::new([0_u8; 27]));
    std::thread::scope(|scope| {
        scope.spawn(|| (0..5_000).for_each(|n| row.store([n as u8; 27])));
        for _ in 0..5_000 {
            for seen in [row.load(), atomically(|tx| row.get(tx))] {
                assert_eq!(seen, [seen[0]; 27]);
            }
        }
    });
}

#[test]
fn every_inline_type_keeps_its_value() {
    fn round_trip<T: Copy + PartialEq + std::fmt::Debug + Send + Sync + 'static>(old: T, new: T) {
        let value = TBox::new(old);
        assert_eq!(atomically(|tx| Ok((value.replace(tx, new)?, *value.get_ref(tx)?))), (old, new));
        assert_eq!(value.into_inner(), new);
    }
    let _turn = alone();
    round_trip(i8::MIN, -1);
    round_trip(u16::MAX, 0);
    round_trip(-0.5_f32, f32::MAX);
    round_trip(f64::MIN, 1.5);
    round_trip(true, false);
    round_trip('\u{10ffff}', '\0');
    round_trip((), ());
    round_trip((1_u8, 2_u32), (3, 4));
    round_trip(u128::MAX, 0);
}
