//! The documented costs, counted at two sizes, and the tables of conflicts, checked in pairs.

use std::panic::catch_unwind;

use sto_types::testkit::Cost::{Constant, Linear, Logarithmic};
use sto_types::testkit::{Fragile, Growth, Operation, conflicts_in_pairs};
use sto_types::{
    TArray, TBox, TCounter, THashSet, THashTable, TList, TListSet, TMasstree, TOrderedSet,
    TPriorityQueue, TQueue, TRBTree, TVector,
};

fn new(number: u64) -> Fragile {
    Fragile::new(number)
}

macro_rules! check_map {
    ($map:expr, $key:expr, $search:expr) => {{
        let key = $key;
        let growth = Growth::new($map, move |map, tx, n| map.put(tx, key(2 * n), new(n)));
        growth
            .check("get", $search, |map, tx, n| map.get(tx, &key(2 * n)))
            .check("get of a missing key", $search, |map, tx, n| map.get(tx, &key(2 * n + 1)))
            .check("put", $search, |map, tx, n| map.put(tx, key(2 * n), new(n)))
            .check("insert", $search, |map, tx, n| map.insert(tx, key(2 * n + 1), new(n)))
            .check("modify", $search, |map, tx, n| map.modify(tx, &key(2 * n), |_| ()))
            .check("upsert", $search, |map, tx, n| {
                map.upsert_at_commit(tx, key(2 * n + 1), move |_| new(n))
            })
            .check("entry", $search, |map, tx, n| map.entry(tx, key(2 * n)).map(drop))
            .check("remove", $search, |map, tx, n| map.remove(tx, &key(2 * n)))
            .check("len", Constant, |map, tx, _| map.len(tx))
            .check("len_at_most", Constant, |map, tx, n| map.len_at_most(tx, n as usize))
            .check("put and len", $search, |map, tx, n| {
                map.put(tx, key(2 * n + 1), new(n)).and(map.len(tx))
            })
            .check("iter", Linear, |map, tx, _| map.iter(tx).try_for_each(|entry| entry.map(drop)))
            .check("retain", Linear, |map, tx, n| map.retain(tx, |_, value| value.get() != n))
            .check("drain", Linear, |map, tx, _| map.drain(tx));
        growth
    }};
}

#[test]
fn a_hash_table_and_its_set_cost_what_they_say() {
    check_map!(THashTable::new, new, Constant);
    Growth::new(THashSet::new, |set, tx, n| set.put(tx, new(n)))
        .check("contains", Constant, |set, tx, n| set.contains(tx, &new(n)))
        .check("remove", Constant, |set, tx, n| set.remove(tx, &new(n)));
}

#[test]
fn a_tree_and_its_set_cost_what_they_say() {
    check_map!(TRBTree::new, new, Logarithmic)
        .check("range", Logarithmic, |map, tx, n| map.range(tx, new(2 * n)..).next().transpose())
        .check("pop_first", Logarithmic, |map, tx, _| map.pop_first(tx))
        .check("pop_last", Logarithmic, |map, tx, _| map.pop_last(tx));
    Growth::new(TOrderedSet::new, |set, tx, n| set.put(tx, new(n)))
        .check("contains", Logarithmic, |set, tx, n| set.contains(tx, &new(n)))
        .check("pop_last", Logarithmic, |set, tx, _| set.pop_last(tx));
}

#[test]
fn a_masstree_costs_what_it_says() {
    check_map!(TMasstree::new, u64::from, Logarithmic)
        .check("range", Logarithmic, |map, tx, n| map.range(tx, 2 * n..).next().transpose())
        .check("pop_first", Logarithmic, |map, tx, _| map.pop_first(tx))
        .check("pop_last", Logarithmic, |map, tx, _| map.pop_last(tx));
}

#[test]
fn lists_cost_what_they_say() {
    Growth::new(TList::new, |list, tx, n| list.insert(tx, new(!n)))
        .check("first", Constant, |list, tx, _| list.first(tx))
        .check("pop_first", Constant, |list, tx, _| list.pop_first(tx))
        .check("len", Constant, |list, tx, _| list.len(tx))
        .check("remove", Linear, |list, tx, n| list.remove(tx, &new(!n)));
    Growth::new(TListSet::new, |set, tx, n| set.insert(tx, new(!n))).check(
        "insert",
        Linear,
        |set, tx, n| set.insert(tx, new(!n)),
    );
}

#[test]
fn sequences_cost_what_they_say() {
    Growth::new(TQueue::new, |queue, tx, n| queue.push(tx, new(n)))
        .check("pop", Constant, |queue, tx, _| queue.pop(tx))
        .check("get", Constant, |queue, tx, n| queue.get(tx, n as usize))
        .check("push_front", Constant, |queue, tx, n| queue.push_front(tx, new(n)))
        .check("contains", Linear, |queue, tx, n| queue.contains(tx, &new(n)));
    Growth::new(TPriorityQueue::new, |queue, tx, n| queue.push(tx, new(n)))
        .check("push", Logarithmic, |queue, tx, n| queue.push(tx, new(n)))
        .check("pop", Logarithmic, |queue, tx, _| queue.pop(tx))
        .check("len", Constant, |queue, tx, _| queue.len(tx));
    Growth::new(TVector::new, |vector, tx, n| vector.push(tx, new(n)))
        .check("get", Constant, |vector, tx, n| vector.get(tx, n as usize))
        .check("replace", Constant, |vector, tx, n| vector.replace(tx, n as usize, new(n)))
        .check("pop", Constant, |vector, tx, _| vector.pop(tx))
        .check("remove", Linear, |vector, tx, _| vector.remove(tx, 0));
}

#[test]
fn boxes_and_arrays_cost_the_same_after_any_number_of_writes() {
    Growth::new(|| TBox::new(new(0)), |value, tx, n| value.replace(tx, new(n)))
        .check("get", Constant, |value, tx, _| value.get(tx))
        .check("update_at_commit", Constant, |value, tx, _| {
            value.update_at_commit(tx, Fragile::clone)
        });
    Growth::new(
        || TArray::from_fn(1_000, |_| new(0)),
        |array, tx, n| array.replace(tx, n as usize, new(n)),
    )
    .check("get", Constant, |array, tx, n| array.get(tx, n as usize))
    .check("swap", Constant, |array, tx, n| array.swap(tx, 0, n as usize));
}

#[test]
fn the_growth_check_finds_a_cost_that_is_worse_than_stated() {
    let panic = catch_unwind(|| {
        Growth::new(TList::new, |list, tx, n| list.insert(tx, new(n))).check(
            "contains",
            Logarithmic,
            |list, tx, n| list.contains(tx, &new(n)),
        );
    });
    let message = panic.unwrap_err().downcast::<String>().unwrap();
    assert!(message.contains("`contains`") && message.contains("not Logarithmic"), "{message}");
}

macro_rules! map_pairs {
    ($($name:ident: $map:ty,)*) => {$(
        #[test]
        fn $name() {
            // The keys that the operations name are in different leaves.
            let found = conflicts_in_pairs::<$map>(
                || <$map>::from_iter((0..200).map(|key| (10 * key, 0))),
                &[
                    ("get 0", |map, tx| map.get(tx, &0).map(drop)),
                    ("put 0", |map, tx| map.put(tx, 0, 1)),
                    ("upsert 0", |map, tx| map.upsert_at_commit(tx, 0, |n| n.map_or(0, |n| n + 1))),
                    ("update 500", |map, tx| map.update(tx, &500, |n| n + 1).map(drop)),
                    ("miss 905", |map, tx| map.get(tx, &905).map(drop)),
                    ("put new 1405", |map, tx| map.put(tx, 1405, 1)),
                    ("delete 1900", |map, tx| map.delete(tx, &1900).map(drop)),
                    ("len", |map, tx| map.len(tx).map(drop)),
                    ("len_at_most", |map, tx| map.len_at_most(tx, 1_000).map(drop)),
                    ("is_empty", |map, tx| map.is_empty(tx).map(drop)),
                ],
            );
            // The comparison has counted the key as new, as the methods' documentation says.
            assert_eq!(found, [["put new 1405", "len_at_most", "put new 1405"]]);
        }
    )*};
}

map_pairs! {
    no_two_operations_on_a_hash_table_conflict_where_neither_does_alone: THashTable<u32, u32>,
    no_two_operations_on_a_tree_conflict_where_neither_does_alone: TRBTree<u32, u32>,
    no_two_operations_on_a_masstree_conflict_where_neither_does_alone: TMasstree<u32, u32>,
}

#[track_caller]
fn assert_no_exception<T: Sync>(make: impl Fn() -> T, operations: &[(&str, Operation<T>)]) {
    assert_eq!(conflicts_in_pairs(make, operations), [] as [[&str; 3]; 0]);
}

#[test]
fn nor_do_two_on_the_other_types() {
    assert_no_exception::<TBox<u32>>(
        || TBox::new(0),
        &[
            ("get", |it, tx| it.get(tx).map(drop)),
            ("set", |it, tx| it.set(tx, 1)),
            ("update_at_commit", |it, tx| it.update_at_commit(tx, |n| n + 1)),
        ],
    );
    assert_no_exception::<TCounter>(
        || TCounter::new(10),
        &[
            ("add", |it, tx| it.add(tx, 1)),
            ("set", |it, tx| it.set(tx, 20)),
            ("get", |it, tx| it.get(tx).map(drop)),
            ("at_least", |it, tx| it.at_least(tx, 5).map(drop)),
        ],
    );
    assert_no_exception::<TQueue<u32>>(
        || TQueue::from_iter(0..10),
        &[
            ("push", |it, tx| it.push(tx, 1)),
            ("push_front", |it, tx| it.push_front(tx, 1)),
            ("pop", |it, tx| it.pop(tx).map(drop)),
            ("peek", |it, tx| it.peek(tx).map(drop)),
            ("len", |it, tx| it.len(tx).map(drop)),
            ("is_empty", |it, tx| it.is_empty(tx).map(drop)),
        ],
    );
    assert_no_exception::<TPriorityQueue<u32>>(
        || TPriorityQueue::from_iter(10..20),
        &[
            ("push less", |it, tx| it.push(tx, 1)),
            ("push more", |it, tx| it.push(tx, 99)),
            ("pop", |it, tx| it.pop(tx).map(drop)),
            ("peek", |it, tx| it.peek(tx).map(drop)),
            ("is_empty", |it, tx| it.is_empty(tx).map(drop)),
        ],
    );
    assert_no_exception::<TVector<u32>>(
        || TVector::from_iter(0..10),
        &[
            ("get 0", |it, tx| it.get(tx, 0).map(drop)),
            ("set 0", |it, tx| it.set(tx, 0, 1)),
            ("update 1", |it, tx| it.update(tx, 1, |n| n + 1)),
            ("push", |it, tx| it.push(tx, 1)),
            ("pop", |it, tx| it.pop(tx).map(drop)),
            ("len", |it, tx| it.len(tx).map(drop)),
            ("len_at_least", |it, tx| it.len_at_least(tx, 5).map(drop)),
        ],
    );
    assert_no_exception::<TList<u32>>(
        || TList::from_iter((0..10).map(|n| 10 * n)),
        &[
            ("first", |it, tx| it.first(tx).map(drop)),
            ("miss 25", |it, tx| it.contains(tx, &25).map(drop)),
            ("insert 55", |it, tx| it.insert(tx, 55)),
            ("remove 80", |it, tx| it.remove(tx, &80).map(drop)),
            ("len", |it, tx| it.len(tx).map(drop)),
            ("is_empty", |it, tx| it.is_empty(tx).map(drop)),
        ],
    );
}
