//! Loom models of opening and closing a snapshot, against commits and against sweeps.

use std::sync::Arc;

use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::{Acquire, Release};
use sto_types::protocol::Version;
use sto_types::{
    Attempt, TBox, TCounter, THashTable, TMasstree, TQueue, TRBTree, TxResult, atomically, snapshot,
};

use crate::model::{explore, race, spawn};
use crate::watched::Watched;

fn once<'env, R>(mut read: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>) -> R {
    let mut has_run = false;
    snapshot(|tx| {
        assert!(!std::mem::replace(&mut has_run, true), "the snapshot ran again");
        read(tx)
    })
}

#[derive(Default)]
struct Pair(TBox<i64>, TCounter);

impl Pair {
    fn advance(&self) {
        atomically(|tx| self.0.update(tx, |n| n + 1).and(self.1.add(tx, 1)));
    }

    fn look(&self) -> i64 {
        let [first, second, again] =
            once(|tx| Ok([self.0.get(tx)?, self.1.get(tx)?, self.0.get(tx)?]));
        assert_eq!([first; 2], [second, again]);
        first
    }
}

#[test]
fn a_snapshot_that_opens_during_a_commit_sees_all_of_it_or_none() {
    explore(4, || _ = race(&Arc::new(Pair::default()), Pair::advance, Pair::look));
}

#[test]
fn it_sees_the_commits_that_have_returned_and_one_moment_among_later_ones() {
    explore(3, || {
        let pair = Arc::new(Pair::default());
        (0..3).for_each(|_| pair.advance());
        let ((), seen) = race(&pair, |pair| (0..2).for_each(|_| pair.advance()), Pair::look);
        assert!(seen >= 3);
    });
}

#[test]
fn one_that_closes_takes_no_old_value_from_one_that_opens() {
    explore(2, || {
        let pair = Arc::new(Pair::default());
        let other = pair.clone();
        let third = spawn(move || other.look());
        race(&pair, |_| once(|_| Ok(())), Pair::advance);
        third.join().unwrap();
    });
}

#[test]
fn one_that_closes_takes_no_old_value_that_is_recorded_meanwhile() {
    explore(3, || {
        let change_and_look = |version: &Version| {
            once(|tx| {
                version.lock().advance_keeping(0, || "before");
                tx.read_or_old(&(), version, || "after", |old| Some(old.copied().unwrap_or("lost")))
            })
        };
        let (_, seen) = race(&Arc::new(Version::new()), |_| once(|_| Ok(())), change_and_look);
        assert_eq!(seen, "before");
    });
}

#[test]
fn a_change_that_an_opening_snapshot_does_not_see_is_hidden_from_it() {
    explore(3, || {
        race(
            &Arc::new((Version::new(), AtomicBool::new(false))),
            |(version, is_swept)| {
                is_swept.store(!version.lock().advance(0).is_hidden_from_a_snapshot(), Release);
            },
            |(version, is_swept)| {
                once(|tx| {
                    let is_swept = is_swept.load(Acquire);
                    let sees =
                        tx.read_or_old(&(), version, || true, |_: Option<&()>| Some(false))?;
                    assert!(sees || !is_swept);
                    Ok(())
                });
            },
        );
    });
}

#[test]
fn an_old_value_is_published_to_the_snapshot_that_reads_it() {
    explore(3, || {
        race(
            &Arc::new(TBox::new(Watched::new())),
            |value| (0..2).for_each(|_| atomically(|tx| value.set(tx, Watched::new()))),
            |value| once(|tx| value.get_ref(tx).map(Watched::assert_alive)),
        );
    });
}

macro_rules! sweeps {
    ($($name:ident: $map:ty,)*) => {$(
        #[test]
        fn $name() {
            explore(2, || {
                let map = Arc::new(<$map>::from_iter([(1, 7)]));
                let (_, seen) = race(
                    &map,
                    |map| map.discard(&1),
                    |map| once(|tx| Ok((map.len(tx)?, map.get(tx, &1)?, map.values(tx).sum::<TxResult<u8>>()?))),
                );
                assert!([(1, Some(7), 7), (0, None, 0)].contains(&seen), "{seen:?}");
                assert_eq!(map.load(&1), None);
            });
        }
    )*};
}

sweeps! {
    a_hash_table_keeps_a_removed_key_for_a_snapshot_that_opens_meanwhile: THashTable<u8, u8>,
    so_does_a_tree: TRBTree<u8, u8>,
    so_does_a_masstree: TMasstree<u8, u8>,
}

#[test]
fn a_loser_may_sweep_between_the_unlocks_of_a_removal() {
    explore(2, || {
        let map = Arc::new(TRBTree::from([(1, 7)]));
        let seen = once(|tx| {
            let removers = [map.clone(), map.clone()].map(|map| spawn(move || map.discard(&1)));
            removers.into_iter().for_each(|remover| _ = remover.join().unwrap());
            map.get(tx, &1)
        });
        assert_eq!((seen, map.load(&1)), (Some(7), None));
    });
}

#[test]
fn a_queue_keeps_a_popped_value_for_a_snapshot() {
    explore(2, || {
        let (_, seen) = race(
            &Arc::new(TQueue::from([1])),
            |queue| atomically(|tx| queue.push(tx, 2).and(queue.pop(tx))),
            |queue| once(|tx| queue.iter(tx).collect::<TxResult<Vec<u8>>>()),
        );
        assert!(seen == [1] || seen == [2], "{seen:?}");
    });
}
