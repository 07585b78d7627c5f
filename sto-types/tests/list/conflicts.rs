//! Each cell of the conflict tables, on a list of 10, 20, … 70.

use sto_types::testkit::{Conflict, conflict, conflict_outside};
use sto_types::{TList, TListSet, fail, try_atomically};

/// Asserts which of some inserts and removals make a transaction run again.
macro_rules! row {
    ($type:ident, |$list:ident, $tx:ident| $first:expr, $($method:ident($arg:expr) => $reruns:expr),*) => {$(
        let make = || $type::from_iter((1..8).map(|n| 10 * n));
        let found = conflict(make, |$list, $tx| $first, |list, tx| list.$method(tx, $arg));
        let expected = if $reruns { Conflict::Reruns } else { Conflict::None };
        assert_eq!(found, expected, "{}", stringify!($type: $first, $method($arg)));
    )*};
}

macro_rules! both {
    ($($row:tt)*) => {
        row!(TList, $($row)*);
        row!(TListSet, $($row)*);
    };
}

#[test]
fn inserts_conflict_only_in_a_set_and_on_the_same_element() {
    row!(TList, |list, tx| list.insert(tx, 45), insert(45) => false, remove(&45) => false);
    row!(TList, |list, tx| list.insert(tx, 40), insert(40) => false, remove(&40) => false);
    row!(TListSet, |list, tx| list.insert(tx, 45), insert(45) => true, remove(&45) => false);
    row!(TListSet, |list, tx| list.insert(tx, 40), insert(40) => false, remove(&40) => true);
    both!(|list, tx| list.insert(tx, 45),
        insert(44) => false, insert(46) => false, remove(&40) => false, remove(&50) => false);
}

#[test]
fn a_hit_depends_on_its_element_alone() {
    both!(|list, tx| list.get(tx, &40), insert(40) => false, remove(&40) => true,
        insert(39) => false, insert(41) => false, remove(&30) => false, remove(&50) => false);
    both!(|list, tx| list.remove(tx, &40), remove(&40) => true, insert(40) => false,
        insert(39) => false, remove(&30) => false, remove(&50) => false);
}

#[test]
fn a_miss_depends_on_its_gap_alone() {
    both!(|list, tx| list.contains(tx, &45), insert(45) => true, insert(44) => true,
        remove(&40) => true, remove(&50) => true, insert(35) => false, insert(55) => false,
        remove(&30) => false, remove(&60) => false);
}

#[test]
fn the_first_element_depends_on_nothing_after_it() {
    both!(|list, tx| list.pop_first(tx), insert(10) => false, remove(&10) => true,
        insert(5) => true, insert(15) => false, remove(&20) => false);
}

#[test]
fn the_length_and_a_walk_depend_on_everything() {
    both!(|list, tx| list.len(tx), insert(45) => true, remove(&70) => true);
    both!(|list, tx| list.iter(tx).next().transpose(), insert(45) => true, remove(&70) => true);
}

#[test]
fn a_drain_depends_on_everything_and_a_comparison_on_its_answer() {
    both!(|list, tx| list.drain(tx), insert(45) => true, remove(&70) => true);
    both!(|list, tx| list.len_at_most(tx, 7), insert(45) => true, remove(&70) => false);
    both!(|list, tx| list.len_at_least(tx, 7), insert(45) => false, remove(&70) => true);
}

#[test]
fn pops_that_skip_earlier_pops_still_depend_on_their_places() {
    both!(|list, tx| (0..6).try_for_each(|_| list.pop_first(tx).map(drop)).and(list.contains(tx, &55)),
        insert(5) => true, insert(35) => true, insert(55) => true, insert(65) => false);
}

#[test]
fn an_insert_that_does_not_commit_disturbs_only_its_own_place() {
    let make = || TListSet::from([10]);
    let abandon = |set: &TListSet<i32>| try_atomically(|tx| fail::<(), _>(set.insert(tx, 5)?));
    assert_eq!(conflict_outside(make, |set, tx| set.insert(tx, 5), abandon), Conflict::Reruns);
    assert_eq!(conflict_outside(make, |set, tx| set.contains(tx, &5), abandon), Conflict::Reruns);
    assert_eq!(conflict_outside(make, |set, tx| set.insert(tx, 6), abandon), Conflict::None);
    assert_eq!(conflict_outside(make, |set, tx| set.clear(tx), abandon), Conflict::None);
}
