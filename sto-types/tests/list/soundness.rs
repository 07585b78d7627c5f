//! Safe programs that try to break the lists.

use std::mem;

use sto_types::{TList, TListSet, TxResult, Txn, atomically};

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
