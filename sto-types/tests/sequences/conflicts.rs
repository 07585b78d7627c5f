//! Each cell of the four conflict tables.

use std::sync::atomic::AtomicU64;

use sto_types::testkit::{Conflict, conflict};
use sto_types::{TGeneric, TPriorityQueue, TQueue, TVector, TxResult, Txn, atomically};

type Op<S> = for<'tx> fn(&'tx S, &Txn<'tx>) -> TxResult<()>;

/// For each row's operation, `y` or `n` says whether each column's makes it run again.
macro_rules! table {
    ($new:expr, |$it:pat_param, $tx:ident| [$($column:expr),*] $($row:expr => $answers:literal,)*) => {
        check(
            $new,
            &[$(|$it, $tx| $column.map(drop)),*],
            &[$((stringify!($row), |$it, $tx| $row.map(drop), $answers)),*],
        )
    };
}

#[track_caller]
fn check<S: Sync>(new: &dyn Fn() -> S, columns: &[Op<S>], rows: &[(&str, Op<S>, &str)]) {
    for &(name, row, expected) in rows {
        let found = columns.iter().map(|&column| match conflict(new, row, column) {
            Conflict::None => 'n',
            Conflict::Reruns => 'y',
            _ => '!',
        });
        assert_eq!(String::from_iter(found), expected, "{name}");
    }
}

type Words = (TGeneric, [AtomicU64; 2]);

#[test]
fn words_conflict_only_through_a_version_that_was_read() {
    let sharing = |versions| -> Words { (TGeneric::with_versions(versions), Default::default()) };
    let (apart, together): (&dyn Fn() -> Words, &dyn Fn() -> Words) =
        (&|| sharing(64), &|| sharing(1));
    table!(apart, |(m, w), tx| [m.set(tx, &w[0], 1), m.set(tx, &w[1], 1)]
        m.get(tx, &w[0]) => "yn",
        m.set(tx, &w[0], 2) => "nn",
    );
    table!(together, |(m, w), tx| [m.set(tx, &w[1], 1)]
        m.get(tx, &w[0]) => "y",
        m.set(tx, &w[0], 2) => "n",
    );
}

fn queue(capacity: Option<usize>, len: u8) -> Box<dyn Fn() -> TQueue<u8>> {
    Box::new(move || {
        let queue = capacity.map_or_else(TQueue::new, TQueue::bounded);
        atomically(|tx| queue.extend(tx, 0..len));
        queue
    })
}

#[test]
fn a_queues_pushes_commute_with_each_other_and_with_pops() {
    table!(&*queue(None, 2), |q, tx| [q.push(tx, 9), q.extend(tx, 0..99), q.pop(tx), q.clear(tx)]
        q.push(tx, 1) => "nnnn",
        q.pop(tx) => "nnyy",
        q.peek(tx) => "nnyy",
        q.pop(tx).and(q.pop(tx)).and(q.push(tx, 1)) => "nnyy",
        q.is_empty(tx) => "nnny",
        q.len(tx) => "yyyy",
        q.iter(tx).next().transpose() => "nnyy",
        q.iter(tx).last().transpose() => "yyyy",
        q.push_front(tx, 1) => "nnnn",
        q.push_front(tx, 1).and(q.pop(tx)) => "nnnn",
        q.push(tx, 1).and(q.get(tx, 2)) => "yyyy",
        q.pop_if(tx, |_| false) => "nnyy",
        q.get(tx, 1) => "nnyy",
        q.get(tx, 2) => "yyyy",
        q.contains(tx, &1) => "nnyy",
        q.contains(tx, &7) => "yyyy",
        q.drain(tx, ..2) => "nnyy",
        q.drain(tx, ..) => "yyyy",
        q.retain(tx, |_| true) => "yyyy",
        q.clear(tx) => "yyyy",
    );
    table!(&*queue(None, 3), |q, tx| [q.push_front(tx, 9), q.retain(tx, |_| true), q.drain(tx, 1..2)]
        q.push(tx, 1) => "nnn",
        q.push_front(tx, 1) => "nnn",
        q.pop(tx) => "yny",
        q.is_empty(tx) => "nnn",
        q.len_at_most(tx, 3) => "ynn",
    );
    table!(&*queue(None, 250), |q, tx| [q.push(tx, 9), q.extend(tx, 0..200)]
        (0..250).try_for_each(|_| q.pop(tx).map(drop)) => "nn",
    );
    table!(&*queue(None, 0), |q, tx| [q.push(tx, 9), q.pop(tx)]
        q.push(tx, 1) => "nn",
        q.pop(tx) => "yn",
        q.peek(tx) => "yn",
        q.push(tx, 1).and(q.pop(tx)) => "yn",
        q.is_empty(tx) => "yn",
        q.push(tx, 1).and(q.is_empty(tx)) => "nn",
    );
}

#[test]
fn a_bounded_queues_pushes_conflict_only_over_the_last_place() {
    table!(&*queue(Some(3), 1), |q, tx| [q.push(tx, 9), q.extend(tx, [8, 9]), q.pop(tx)]
        q.push(tx, 1) => "nyn",
        q.try_push(tx, 1) => "nyn",
        q.push_front(tx, 1) => "nyn",
        q.is_full(tx) => "nyn",
        q.extend(tx, [1, 2]) => "yyn",
    );
    table!(&*queue(Some(2), 2), |q, tx| [q.try_push(tx, 9), q.pop(tx)]
        q.try_push(tx, 1) => "ny",
        q.try_push_front(tx, 1) => "ny",
        q.is_full(tx) => "ny",
    );
}

/// Holds 10, 20, and so on.
fn priorities(len: u32) -> Box<dyn Fn() -> TPriorityQueue<u32>> {
    Box::new(move || (1..=len).map(|value| 10 * value).collect())
}

#[test]
fn a_push_conflicts_with_a_pop_only_if_it_is_greater() {
    table!(&*priorities(3), |q, tx|
        [q.push(tx, 50), q.push(tx, 40), q.push(tx, 30), q.push(tx, 21), q.push(tx, 5), q.pop(tx)]
        q.push(tx, 99) => "nnnnnn",
        q.peek(tx) => "yynnny",
        q.pop(tx) => "yynnny",
        q.pop(tx).and(q.pop(tx)) => "yyyyny",
        q.push(tx, 40).and(q.pop(tx)) => "ynnnnn",
        q.push(tx, 40).and(q.peek(tx)) => "ynnnnn",
        q.pop(tx).and(q.push(tx, 25)).and(q.pop(tx)) => "yyynny",
        q.is_empty(tx) => "nnnnnn",
        q.len(tx) => "yyyyyy",
        q.pop_if(tx, |_| false) => "yynnny",
        q.len_at_least(tx, 3) => "nnnnny",
        q.len_at_most(tx, 3) => "yyyyyn",
        q.retain(tx, |_| true) => "yyyyyy",
        q.drain(tx) => "yyyyyy",
        q.clear(tx) => "yyyyyy",
    );
    table!(&*priorities(0), |q, tx| [q.push(tx, 50), q.extend(tx, [5; 200]), q.pop(tx)]
        q.pop(tx) => "yyn",
        q.peek(tx) => "yyn",
        q.is_empty(tx) => "yyn",
        q.push(tx, 40).and(q.pop(tx)) => "ynn",
    );
    table!(&*priorities(1), |q, tx| [q.pop(tx)] q.is_empty(tx) => "y",);
}

#[test]
fn that_holds_however_many_values_are_popped_or_pushed() {
    // The 200th greatest value is 3010.
    table!(&*priorities(500), |q, tx|
        [q.push(tx, 3011), q.push(tx, 3010), q.push(tx, 2000), q.extend(tx, 2000..=3010)]
        (0..200).try_for_each(|_| q.pop(tx).map(drop)) => "ynnn",
        q.pop(tx) => "nnnn",
    );
}

#[test]
fn a_vectors_operations_conflict_only_over_what_they_saw() {
    let four: &dyn Fn() -> TVector<u8> = &|| TVector::from([0, 1, 2, 3]);
    table!(four, |v, tx|
        [v.push(tx, 9), v.extend(tx, 0..200), v.pop(tx), v.clear(tx), v.set(tx, 0, 9), v.set(tx, 3, 9)]
        v.push(tx, 1) => "nnnnnn",
        v.extend(tx, [1, 2]) => "nnnnnn",
        v.push(tx, 1).and(v.last(tx)).and(v.pop(tx)) => "nnnnnn",
        v.push(tx, 1).and(v.get(tx, 4)) => "yyyynn",
        v.push(tx, 1).and(v.get(tx, 1)) => "nnnynn",
        v.push(tx, 1).and(v.set(tx, 1, 1)) => "nnnynn",
        v.first(tx) => "nnnyyn",
        v.get(tx, 3) => "nnyyny",
        v.get(tx, 4) => "yynnnn",
        v.get(tx, 5) => "nynnnn",
        v.get(tx, 999) => "nnnnnn",
        v.update(tx, 0, |n| n + 1) => "nnnyyn",
        v.swap(tx, 0, 1) => "nnnyyn",
        v.set(tx, 0, 1) => "nnnynn",
        v.set(tx, 3, 1) => "nnyynn",
        v.is_empty(tx) => "nnnynn",
        v.len_at_least(tx, 4) => "nnyynn",
        v.len_at_most(tx, 5) => "nynnnn",
        v.len(tx) => "yyyynn",
        v.truncate(tx, 1) => "yyyynn",
        v.clear(tx) => "yyyynn",
        v.pop(tx) => "yyyyny",
        v.last(tx) => "yyyyny",
        v.pop_if(tx, |_| false) => "yyyyny",
        v.delete_last(tx) => "yyyynn",
        v.push(tx, 1).and(v.delete_last(tx)) => "nnnnnn",
        v.resize(tx, 6, 0) => "yyyynn",
        v.swap_remove(tx, 1) => "yyyyny",
        v.drain(tx, 1..2) => "yyyyny",
        v.retain(tx, |_| true) => "yyyyyy",
        v.sort_by(tx, Ord::cmp) => "yyyyyy",
        v.binary_search_by(tx, |n| n.cmp(&3)) => "yyyyny",
        v.contains(tx, &1) => "nnnyyn",
        v.contains(tx, &7) => "yyyyyy",
        v.insert(tx, 1, 1) => "yyyyny",
        v.remove(tx, 1) => "yyyyny",
        v.iter(tx).nth(1).transpose() => "nnnyyn",
        v.iter(tx).last().transpose() => "yyyyyy",
    );
    table!(four, |v, tx| [v.insert(tx, 2, 9), v.delete(tx, 2), v.pop(tx).and(v.push(tx, 9))]
        v.get(tx, 1) => "nnn",
        v.get(tx, 2) => "yyn",
        v.len(tx) => "yyn",
        v.pop(tx) => "yyy",
    );
}
