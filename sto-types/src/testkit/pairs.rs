//! Checks that a table of conflicts also holds for transactions of two operations.

use sto_core::{TxResult, Txn};

use super::{Conflict, conflict};

/// An operation, for [`conflicts_in_pairs`], which has an example.
pub type Operation<T> = for<'tx> fn(&'tx T, &Txn<'tx>) -> TxResult<()>;

/// Finds pairs of operations that conflict with a rival, although neither of them does alone.
///
/// A table of conflicts has a row for each operation, and its reader expects a transaction to conflict
/// only where one of its rows does. This tries every ordered pair of `operations` in one transaction,
/// against each of them as the rival, as [`conflict`] does. It returns the names of the exceptions, as
/// `[first, second, rival]`.
///
/// An exception is right if the first operation leaves a state in which the second does conflict, as
/// the second of two pops may empty a queue. Any other is a needless conflict or a gap in the table.
///
/// ```
/// use sto_types::TCounter;
/// use sto_types::testkit::conflicts_in_pairs;
///
/// let found = conflicts_in_pairs::<TCounter>(
///     || TCounter::new(10),
///     &[
///         ("take 3", |stock, tx| stock.add(tx, -3)),
///         ("at least 5", |stock, tx| stock.at_least(tx, 5).map(drop)),
///     ],
/// );
/// assert_eq!(found, [["take 3", "at least 5", "take 3"]]);
/// ```
///
/// # Panics
/// If a pair cannot get through on an object that nobody else is using.
#[must_use]
pub fn conflicts_in_pairs<'a, T: Sync>(
    make: impl Fn() -> T,
    operations: &[(&'a str, Operation<T>)],
) -> Vec<[&'a str; 3]> {
    let mut found = Vec::new();
    for &(rival_name, rival) in operations {
        let passes = |&&(_, alone): &&(_, _)| conflict(&make, alone, rival) == Conflict::None;
        let free = Vec::from_iter(operations.iter().filter(passes));
        for &(first_name, first) in &free {
            for &(second_name, second) in &free {
                let outcome =
                    conflict(&make, |it, tx| first(it, tx).and_then(|()| second(it, tx)), rival);
                if outcome != Conflict::None {
                    found.push([*first_name, *second_name, rival_name]);
                }
            }
        }
    }
    found
}
