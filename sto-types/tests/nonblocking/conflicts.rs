//! Each cell of the tables of conflicts, against a transaction and against an outside operation.

use sto_types::nonblocking::{Deque, List, Logging, Queue, TAtomic, outside};
use sto_types::testkit::{Conflict, conflict, conflict_outside};

/// Checks that each row, as `object.row(tx, ..)`, reruns or not for each column.
macro_rules! table {
    ($make:expr; $rows:tt; $($column:ident $arguments:tt => $expected:ident),+) => {
        $(table!(@column $make; $rows; $column $arguments => $expected);)+
    };
    (@column $make:expr; [$($row:ident $mine:tt),+]; $column:ident $theirs:tt => $expected:ident) => {$(
        let inside = conflict(
            || $make,
            |it, tx| table!(@call it.$row tx $mine),
            |it, tx| table!(@call it.$column tx $theirs),
        );
        let apart = conflict_outside(
            || $make,
            |it, tx| table!(@call it.$row tx $mine),
            |it| outside(|access| table!(@call it.$column access $theirs)),
        );
        let cell = stringify!($row $mine against $column $theirs);
        assert_eq!((inside, apart), (Conflict::$expected, Conflict::$expected), "{cell}");
    )+};
    (@call $it:ident.$method:ident $access:ident ($($argument:expr),*)) => {
        $it.$method($access $(, $argument)*)
    };
}

#[test]
fn a_queues_ends_conflict_only_when_it_is_empty() {
    table!(Queue::from([1, 2]); [push(3)]; push(4) => Reruns, pop() => None);
    table!(Queue::from([1, 2]); [pop(), peek(), is_empty()]; push(4) => None, pop() => Reruns);
    table!(Queue::new(); [pop(), peek(), is_empty()]; push(4) => Reruns);
    table!(Queue::from([1, 2]); [len(), to_vec()]; push(4) => Reruns, pop() => Reruns);
}

#[test]
fn a_list_depends_on_lesser_values_only_with_eager_logging() {
    let list = |logging| {
        let list = List::with_logging(logging);
        assert!((1..8).all(|value| list.insert_now(10 * value)));
        list
    };
    table!(list(Logging::Lazy); [contains(&40), insert(40), remove(&40)];
        remove(&40) => Reruns, remove(&10) => None, insert(75) => None);
    table!(list(Logging::Lazy); [contains(&45), insert(45), remove(&45)]; insert(45) => Reruns);
    table!(list(Logging::Eager); [contains(&40), insert(40), remove(&40)];
        remove(&40) => Reruns, remove(&10) => Reruns, insert(75) => None);
    table!(list(Logging::Lazy); [len(), to_vec()]; remove(&10) => Reruns, insert(75) => Reruns);
}

#[test]
fn any_change_to_a_deque_conflicts() {
    table!(Deque::from([1, 2, 3]); [push_front(0), pop_front(), front(), len()];
        back() => None, push_back(4) => Reruns, pop_back() => Reruns);
    table!(Deque::new(); [push_front(0)]; pop_back() => None);
}

#[test]
fn only_a_fast_get_ignores_a_write_to_an_atomic() {
    table!(TAtomic::new(1); [fast_get()]; get() => None, set(1) => None);
    table!(TAtomic::new(1); [get(), log_read(&1), set(2), compare_exchange(&0, 2), fetch_add(1)];
        compare_exchange(&5, 6) => None, set(1) => Reruns);
}

#[test]
fn a_link_that_changes_and_changes_back_is_noticed() {
    let flicker = |list: &List<i32>| assert!(list.insert_now(2) && list.remove_now(&2));
    let outcome =
        conflict_outside(|| List::from([1, 3]), |list, tx| list.contains(tx, &2), flicker);
    assert_eq!(outcome, Conflict::Reruns);
}
