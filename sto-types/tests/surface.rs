//! What the public types have in common: the standard traits, and verbs that mean one thing.
#![cfg(not(loom))]

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::error::Error;
use std::fmt::Debug;
use std::sync::atomic::AtomicU64;

use sto_types::nonblocking::{self, Deque, List, Logging, Outside, Queue, TAtomic, TAtomicRef};
use sto_types::wrap::*;
use sto_types::*;

/// Fails to compile unless each type meets the bounds.
macro_rules! implement {
    ([$($bound:tt)*] $($type:ty),* $(,)?) => {
        const _: () = {
            const fn meets<T: $($bound)*>() {}
            $(meets::<$type>();)*
        };
    };
}

/// Checks the traits of collections whose items are `$item`.
macro_rules! collections {
    ($item:ty: $($type:ty),* $(,)?) => {
        implement!([Send + Sync + Debug + Default + FromIterator<$item> + From<[$item; 2]>] $($type),*);
        implement!([IntoIterator<Item = $item, IntoIter: Send + Sync + Debug>] $($type),*);
    };
}

collections!(u64:
    TArray<u64>, TPlainArray<u64>, TVector<u64>, TQueue<u64>, TPriorityQueue<u64>,
    THashSet<u64>, TOrderedSet<u64>, TList<u64>, TListSet<u64>,
    BoostedHashSet<u64>, BoostedSkipSet<u64>, BoostedHeap<u64>,
    LazyPriorityQueue<u64>, LazyPriorityQueue<u64, Pessimistic>,
    Queue<u64>, Deque<u64>, List<u64>,
);
collections!((u64, String):
    THashTable<u64, String>, TRBTree<u64, String>, TMasstree<u64, String>,
    BoostedHashMap<u64, String>, BoostedSkipMap<u64, String>, LazyHashMap<u64, String>,
    PessimisticHashTable<u64, String>, PredicatedMap<u64, String>, SnapshotMap<u64, String>,
);
implement!([Send + Sync + Debug + Default]
    TBox<String>, TPlain<u64>, TCounter, TGeneric, DefaultHashBuilder, Options, stats::Report,
    Claims, Eager<AtomicU64>, Snapshot<String>, Optimistic, Pessimistic,
    NonNegativeCounter, TSemaphore, TIdGenerator,
    TAtomic<u64>, TAtomicRef<String>, Logging,
    protocol::Backoff, protocol::Horizon, protocol::Version, testkit::Battery,
);
implement!([Send + Sync + Debug]
    BlockingQueue<String>, TRefCount<String>, DefaultHasher, KeyEncoder, stats::Cause,
    protocol::Decision, protocol::Stamp, protocol::VersionGuard<'static>,
    testkit::Conflict, testkit::Fragile, testkit::Rng, testkit::Side<u8, u8>,
);
implement!([Send + Sync + Error + 'static] Abort, GaveUp, TxError<std::fmt::Error>);

/// Checks the handles that belong to one thread.
macro_rules! handles {
    ($($type:ty),* $(,)?) => {
        implement!([Debug] $($type),*);
        lack!(Send: $($type),*);
        lack!(Sync: $($type),*);
    };
}

/// Fails to compile if one of the types has the trait, since `Which` is then ambiguous.
macro_rules! lack {
    ($trait:ident: $($type:ty),* $(,)?) => {
        const _: () = {
            trait Lacks<Which> {
                const PROOF: () = ();
            }
            impl<T> Lacks<()> for T {}
            impl<T: $trait> Lacks<u8> for T {}
            $(let () = <$type as Lacks<_>>::PROOF;)*
        };
    };
}

/// Checks the types that lend their values to any thread, and drop them on any.
macro_rules! lenders_lack {
    ($trait:ident: $value:ty) => {
        lack!($trait:
            TBox<$value>, TArray<$value>, TVector<$value>, TQueue<$value>, TPriorityQueue<$value>,
            THashTable<$value, u8>, THashTable<u8, $value>, THashSet<$value>,
            TRBTree<$value, u8>, TRBTree<u8, $value>, TOrderedSet<$value>,
            TMasstree<$value, u8>, TMasstree<u8, $value>, TList<$value>, TListSet<$value>,
            MasstreeIntoIter<$value, u8>, MasstreeIntoIter<u8, $value>,
            TAtomic<$value>, Queue<$value>, Deque<$value>, List<$value>,
            Snapshot<$value>, TRefCount<$value>, BoostedHeap<$value>,
            LazyPriorityQueue<$value>, SnapshotMap<u8, $value>, PredicatedMap<u8, $value>,
        );
    };
}

type OnlySend = std::cell::Cell<u8>;
type OnlySync = std::sync::MutexGuard<'static, u8>;

lenders_lack!(Send: OnlySync);
lenders_lack!(Sync: OnlySync);
lenders_lack!(Sync: OnlySend);
lack!(Send:
    Eager<OnlySync>, BlockingQueue<OnlySync>,
    PessimisticHashTable<u8, OnlySync>, THashTable<u8, u8, OnlySync>,
);
lack!(Sync:
    Eager<OnlySend>, BlockingQueue<OnlySync>,
    PessimisticHashTable<u8, OnlySync>, THashTable<u8, u8, OnlySend>,
);

handles!(
    Txn<'static>,
    Attempt<'static, 'static>,
    Outside<'static>,
    protocol::Check<'static>,
    protocol::Commit<'static>,
);
// Callers only ever borrow a guard, so it is sharing that must be refused.
implement!([Debug] protocol::Guard);
lack!(Sync: protocol::Guard);

/// These are `Debug` whatever the datatype.
fn _items_are_debug<O: protocol::TObject>(
    item: &protocol::TItem<O>,
    tracked: protocol::Tracked<'_, '_, O>,
) -> String {
    format!("{item:?} {tracked:?}")
}

/// A value that is not `Clone`.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Token(u8);

/// The items of an iterator, which must also be `Debug`.
fn all<T>(items: impl Iterator<Item = TxResult<T>> + Debug) -> TxResult<Vec<T>> {
    assert!(!format!("{items:?}").is_empty());
    items.collect()
}

#[test]
fn a_collection_is_made_from_what_it_unwraps_to() {
    macro_rules! round_trips {
        ($plain:expr => $($type:ty),*) => {
            $(assert_eq!(<$type>::from($plain).into_inner(), $plain);)*
        };
    }
    round_trips!(HashMap::from([(1, 'a'), (2, 'b')]) => THashTable<_, _>);
    round_trips!(BTreeMap::from([(1, 'a'), (2, 'b')]) => TRBTree<_, _>, TMasstree<_, _>);
    round_trips!(HashSet::from([1, 2]) => THashSet<_>);
    round_trips!(BTreeSet::from([1, 2]) => TOrderedSet<_>);
    round_trips!(VecDeque::from([2, 1]) => TQueue<_>);
    round_trips!(vec![1, 2] => TArray<_>, TVector<_>, TList<_>, TListSet<_>);
    round_trips!([1, 2] => Queue<_>, Deque<_>, nonblocking::List<_>);

    let heap = TPriorityQueue::from([1, 3, 2]).into_inner();
    assert_eq!(Vec::from_iter(TPriorityQueue::from(heap)), [3, 2, 1]);
}

#[test]
fn wrapped_maps_with_no_structure_of_the_user_unwrap_to_a_hash_map() {
    let entries = [(1, 'a'), (2, 'b')];
    assert_eq!(PessimisticHashTable::from(entries).into_inner(), entries.into());
    assert_eq!(PredicatedMap::from(entries).into_inner(), entries.into());
    assert_eq!(SnapshotMap::<_, _>::from(entries).into_inner(), entries.into());
}

#[test]
fn an_ordered_map_lends_its_ends_whether_committed_or_pending() {
    macro_rules! check {
        ($($map:ident),*) => {$(
            let map = $map::from([(1, Token(1)), (3, Token(3))]);
            atomically(|tx| {
                map.extend(tx, [(2, Token(2)), (4, Token(4))])?;
                let ends = [map.first_key_value_ref(tx)?, map.last_key_value_ref(tx)?];
                assert_eq!([map.pop_first_ref(tx)?, map.pop_last_ref(tx)?], ends);
                assert_eq!(ends, [Some((&1, &Token(1))), Some((&4, &Token(4)))]);
                assert_eq!(all(map.keys(tx))?, [2, 3]);
                Ok(())
            });
            assert_eq!(map.into_inner(), [(2, Token(2)), (3, Token(3))].into());
        )*};
    }
    check!(TRBTree, TMasstree);
}

#[test]
fn a_sorted_collection_needs_no_clone_to_give_up_its_least() {
    macro_rules! check {
        ($($sorted:ident),*) => {$(
            let sorted = $sorted::from([Token(2)]);
            atomically(|tx| {
                sorted.extend(tx, [Token(3), Token(1)])?;
                assert_eq!(sorted.first_ref(tx)?, Some(&Token(1)));
                let popped = [sorted.pop_first_ref(tx)?, sorted.pop_first_ref(tx)?];
                assert_eq!(popped, [Some(&Token(1)), Some(&Token(2))]);
                assert_eq!(all(sorted.iter_ref(tx))?, [&Token(3)]);
                Ok(())
            });
            assert_eq!(Vec::from_iter(sorted), [Token(3)]);
        )*};
    }
    check!(TOrderedSet, TList, TListSet);

    let set = TOrderedSet::from([1, 2, 3].map(Token));
    atomically(|tx| {
        assert_eq!([set.last_ref(tx)?, set.pop_last_ref(tx)?], [Some(&Token(3)); 2]);
        assert_eq!(all(set.range_ref(tx, Token(2)..))?, [&Token(2)]);
        Ok(())
    });
}

#[test]
fn an_array_and_a_vector_share_their_verbs() {
    macro_rules! check {
        ($($sequence:ident),*) => {$(
            let sequence = $sequence::from([1, 2, 3]);
            sequence.store(0, 10);
            atomically(|tx| {
                assert_eq!(sequence.replace(tx, 1, 20)?, 2);
                assert_eq!(sequence.modify(tx, 2, |value| std::mem::replace(value, 30))?, 3);
                assert_eq!(all(sequence.iter_ref(tx))?, [&10, &20, &30]);
                Ok(())
            });
            assert_eq!(sequence.into_inner(), [10, 20, 30]);
        )*};
    }
    check!(TArray, TVector);
}

#[test]
fn a_vector_lends_its_ends() {
    let vector = TVector::from([Token(1)]);
    atomically(|tx| {
        vector.push(tx, Token(2))?;
        let ends = [vector.first_ref(tx)?, vector.last_ref(tx)?];
        vector.clear(tx)?;
        assert_eq!((ends, vector.last_ref(tx)?), ([Some(&Token(1)), Some(&Token(2))], None));
        Ok(())
    });
}

#[test]
fn a_queue_compares_its_length_without_depending_on_it() {
    let queue = TQueue::from([1, 2]);
    for n in [0, 1, 2, 3, usize::MAX] {
        let answers = atomically(|tx| Ok((queue.len_at_least(tx, n)?, queue.len_at_most(tx, n)?)));
        assert_eq!(answers, (2 >= n, 2 <= n));
    }
    let after_a_push = |n| {
        let make = || TQueue::from([1, 2]);
        testkit::conflict(make, |queue, tx| queue.len_at_most(tx, n), |queue, tx| queue.push(tx, 3))
    };
    assert_eq!([2, 3].map(after_a_push), [testkit::Conflict::Reruns, testkit::Conflict::None]);
}

#[test]
fn copying_a_priority_queue_sees_pending_changes_and_removes_nothing() {
    let queue = TPriorityQueue::from_iter(0..100);
    let expected = Vec::from_iter((-1..99).rev());
    let copy = atomically(|tx| {
        queue.pop(tx)?;
        queue.push(tx, -1)?;
        queue.to_vec(tx)
    });
    assert_eq!((&copy, &Vec::from_iter(queue)), (&expected, &expected));

    let make = || TPriorityQueue::from([5]);
    let low_push =
        testkit::conflict(make, |queue, tx| queue.to_vec(tx), |queue, tx| queue.push(tx, 1));
    assert_eq!(low_push, testkit::Conflict::Reruns);
}

#[test]
fn sets_share_their_verbs() {
    macro_rules! check {
        ($($set:ident),*) => {$(
            let set = $set::from([1]);
            atomically(|tx| set.clear(tx).and_then(|()| set.put(tx, 2)));
            set.store(3);
            assert_eq!([set.discard(&2), set.discard(&2), set.load(&1), set.load(&3)], [true, false, false, true]);
        )*};
    }
    check!(THashSet, TOrderedSet, BoostedHashSet, BoostedSkipSet);
}

#[test]
fn a_str_in_a_prefix_matches_a_whole_field_unless_that_is_the_last() {
    let cities = ["Lima", "Lima\0", "Limassol"].map(String::from);
    let first: TMasstree<_, _> = cities.iter().map(|city| ((city.clone(), 1), ())).collect();
    let middle: TMasstree<_, _> = cities.iter().map(|city| ((1, city.clone(), 1), ())).collect();
    let last: TMasstree<_, _> = cities.iter().map(|city| ((1, city.clone()), ())).collect();
    atomically(|tx| {
        assert_eq!(all(first.prefix(tx, &("Lima",)))?, [(("Lima".into(), 1), ())]);
        assert_eq!(all(middle.prefix(tx, &(1, "Lima")))?, [((1, "Lima".into(), 1), ())]);
        assert_eq!(all(last.prefix(tx, &(1, "Lima")))?.len(), 3);
        Ok(())
    });
}
