//! What the models leave out.

use std::sync::Arc;
use std::thread;

use sto_types::testkit::Rng;
use sto_types::{TList, TListSet, TxResult, atomically};

use crate::subjects::Labelled;

fn pairs(elements: impl IntoIterator<Item = Labelled>) -> Vec<(u64, u64)> {
    elements.into_iter().map(|element| element.pair()).collect()
}

#[test]
fn equal_elements_keep_their_order_and_leave_from_the_front() {
    let list = TList::from([(2, 0), (1, 1), (2, 2)].map(Labelled::new));
    list.store(Labelled::new((2, 3)));
    let taken = atomically(|tx| list.take(tx, &Labelled::new((2, 9))));
    assert_eq!(pairs(taken), [(2, 0)]);
    assert_eq!(pairs(list), [(1, 1), (2, 2), (2, 3)]);
}

#[test]
fn a_set_stores_the_element_that_was_inserted_and_no_equal_one() {
    let set = TListSet::from([(1, 0), (1, 1)].map(Labelled::new));
    atomically(|tx| {
        let key = Labelled::new((1, 9));
        assert_eq!(set.get_ref(tx, &key)?.map(Labelled::pair), Some((1, 0)));
        assert!(!set.insert(tx, Labelled::new((1, 2)))? && set.remove(tx, &key)?);
        let abandoned = |tx: &_| set.insert(tx, Labelled::new((1, 3)));
        tx.or_else(|tx| abandoned(tx).and_then(|_| tx.retry()), |_| Ok(()))?;
        set.insert(tx, Labelled::new((1, 4)))
    });
    set.check_invariants();
    assert_eq!(pairs(set), [(1, 4)]);
}

#[test]
fn a_walk_meets_what_its_transaction_inserts_further_on() {
    let list = TListSet::from([0, 4]);
    let seen = atomically(|tx| {
        let visit = |element: TxResult<i32>| {
            let element = element?;
            list.insert(tx, (element + 3).min(9))?;
            list.remove(tx, &4).map(|_| element)
        };
        list.iter(tx).map(visit).collect::<TxResult<Vec<_>>>()
    });
    assert_eq!(seen, [0, 3, 6, 9]);
}

#[test]
fn passing_elements_tracks_nothing() {
    let tracked = |len| {
        let list = TList::from_iter(0..len);
        atomically(|tx| {
            assert!(list.contains(tx, &(len - 1))? && !list.contains(tx, &len)?);
            assert_eq!(list.iter(tx).try_fold(0, |n, element| element.map(|_| n + 1))?, len);
            Ok(format!("{tx:?}"))
        })
    };
    assert_eq!(tracked(1000), tracked(1));
}

#[test]
fn sleepers_wake_for_an_insert() {
    let list = TList::new();
    thread::scope(|scope| {
        scope.spawn(|| atomically(|tx| tx.wait_until(list.contains(tx, &1)?)));
        scope.spawn(|| atomically(|tx| tx.wait_until(list.first(tx)?.is_some())));
        scope.spawn(|| atomically(|tx| tx.wait_until(list.iter(tx).count() == 1)));
        thread::sleep(std::time::Duration::from_millis(20));
        list.store(1);
    });
    assert_eq!(format!("{list:?} {:?}", TListSet::from([2, 1, 2])), "[1] {1, 2}");
}

#[test]
fn an_empty_list_is_six_words() {
    assert_eq!([size_of::<TList<String>>(), size_of::<TListSet<u8>>()], [48; 2]);
}

#[test]
fn a_long_list_is_thinned_and_dropped_on_a_small_stack() {
    let token = Arc::new(());
    let list = TList::from_iter((0..100_000).map(|n| (n, token.clone())));
    let work = move || {
        atomically(|tx| list.retain(tx, |(n, _)| n % 4 == 0));
        assert_eq!(atomically(|tx| list.len(tx)), 25_000);
    };
    thread::Builder::new().stack_size(1 << 16).spawn(work).unwrap().join().unwrap();
    // Another test's open transaction may delay the removed elements.
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(30);
    while Arc::strong_count(&token) > 1 {
        assert!(std::time::Instant::now() < deadline, "elements were leaked");
        sto_types::reclaim();
        thread::yield_now();
    }
}

#[test]
fn lists_can_be_statics() {
    static LIST: TList<u8> = TList::new();
    static SET: TListSet<u8> = TListSet::new();
    atomically(|tx| LIST.insert(tx, 1).and(SET.insert(tx, 2)));
    assert!(LIST.load(&1) && SET.load(&2));
}

/// Pops many elements in each transaction, with inserts and searches among them and rollbacks.
macro_rules! agrees_after_pops {
    ($list:ident, unique = $unique:literal) => {
        for seed in 0..60 {
            let start = Vec::from_iter((0..60).map(|n: u64| 2 * n));
            let list = $list::from_iter(start.clone());
            let model = atomically(|tx| {
                let (mut model, mut rng) = (start.clone(), Rng::new(seed));
                for _ in 0..50 {
                    let (mut inner, keeps) = (model.clone(), !rng.one_in(4));
                    let step = |tx: &_| {
                        for _ in 0..3 {
                            let near = inner.first().map_or(0, |first| first + 4);
                            let key = near.saturating_sub(rng.below(16));
                            let (at, has) =
                                (inner.partition_point(|&e| e < key), inner.contains(&key));
                            match rng.below(6) {
                                0 => {
                                    list.insert(tx, key)?;
                                    inner.splice(at..at, (!($unique && has)).then_some(key));
                                }
                                1 => {
                                    assert_eq!(list.take(tx, &key)?, has.then(|| inner.remove(at)))
                                }
                                2 => {
                                    assert_eq!(list.iter(tx).collect::<TxResult<Vec<_>>>()?, inner)
                                }
                                _ => assert_eq!(
                                    list.pop_first(tx)?,
                                    inner.drain(..inner.len().min(1)).next()
                                ),
                            }
                        }
                        sto_types::Txn::wait_until(tx, keeps)
                    };
                    tx.or_else(step, |_| Ok(()))?;
                    if keeps {
                        model = inner;
                    }
                }
                Ok(model)
            });
            list.check_invariants();
            assert_eq!(list.into_inner(), model);
        }
    };
}

#[test]
fn a_transaction_that_has_popped_many_elements_still_sees_all_the_others() {
    agrees_after_pops!(TList, unique = false);
    agrees_after_pops!(TListSet, unique = true);
}

#[test]
fn a_walk_beside_a_faster_inserter_ends() {
    crate::chase::ends(
        || TList::from_iter(0..crate::chase::START),
        |list, tx, element| list.insert(tx, element),
        |list, tx, step| list.iter(tx).try_for_each(|element| element.map(|_| step())),
    );
}

#[cfg(not(sto_hostile))]
#[test]
fn a_list_keeps_a_tenth_of_its_memory_or_less_when_its_elements_are_gone() {
    use crate::emptying::percent_kept;

    let fill = || TList::from_iter(0..20_000);
    crate::support::resident::alone(|| {
        let kept = [
            percent_kept(fill, |list| (0..20_000).for_each(|n| assert!(list.discard(&n)))),
            percent_kept(fill, |list| atomically(|tx| list.clear(tx))),
        ];
        assert!(kept.iter().all(|&percent| percent <= 10), "{kept:?}");
    });
}
