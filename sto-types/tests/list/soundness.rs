//! Safe programs that try to break the lists.

use std::mem;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use sto_types::{GaveUp, Options, TBox, TList, TListSet, TxResult, Txn, atomically};

use crate::mischief::{holder, trials};

holder!(
    TList,
    |it, tx, value| it.insert(tx, value),
    it.iter_ref(tx).next().transpose(),
    it.pop_first(tx)
);
holder!(
    TListSet,
    |it, tx, value| it.insert(tx, value),
    it.iter_ref(tx).next().transpose(),
    it.pop_first(tx)
);

trials!(list: TList);
trials!(set: TListSet);

#[test]
fn forgetting_an_iterator_changes_nothing() {
    let list = TList::from([1, 2]);
    atomically(|tx| {
        let mut elements = list.iter_ref(tx);
        assert_eq!(elements.next().transpose()?, Some(&1));
        mem::forget(elements);
        list.remove(tx, &1)
    });
    assert_eq!(list.into_inner(), [2]);
}

#[test]
fn retain_may_remove_the_element_that_it_is_asked_about() {
    let list = TListSet::from([1, 2, 3]);
    let len = atomically(|tx| {
        list.len(tx)?;
        list.retain(tx, |element| *element == 2 || list.remove(tx, element).is_err())?;
        list.len(tx)
    });
    list.check_invariants();
    assert_eq!((len, list.into_inner()), (1, vec![2]));
}

#[test]
fn a_deadline_ends_an_inserts_wait_for_the_commit_of_an_equal_element() {
    let (set, slow) = (&TListSet::new(), TBox::new(0));
    let ((stopped, in_commit), (go_on, waiting)) = (mpsc::channel(), mpsc::channel::<()>());
    thread::scope(|scope| {
        scope.spawn(move || {
            atomically(|tx| {
                set.insert(tx, 1)?;
                slow.update_at_commit(tx, |_| {
                    stopped.send(()).unwrap();
                    _ = waiting.recv_timeout(Duration::from_secs(10));
                    1
                })
            });
        });
        in_commit.recv().unwrap();
        let hurried = Options::new().timeout(Duration::from_millis(1));
        assert_eq!(hurried.run(|tx| set.insert(tx, 1)), Err(GaveUp::Deadline));
        go_on.send(()).expect("the insert waited until the commit had ended");
    });
}
