//! Spares a transaction that pops many elements from walking over its own removals each time.
//!
//! A removed node stays linked until its transaction ends. So the transaction keeps a *front*: a
//! node before which it sees no element, and depends on every entry and gap. Only its own inserts
//! can then put an element there. The front is an item's write, so that a rollback restores it.

use std::ptr::NonNull;

use sto_core::{Commit, TItem, TObject, Txn};

use super::chain::{Chain, Joint, Node, Place};

impl<T: Ord + 'static> Chain<T> {
    #[inline]
    pub(super) fn front<'tx>(&'tx self, tx: &Txn<'tx>) -> Option<Place<'tx, T>> {
        if tx.is_read_only() {
            return None;
        }
        let (joint, node) = tx.find(self, &())?.write()?;
        // SAFETY: `set_front` made these from references that last for the attempt.
        Some(unsafe { (joint.as_ref(), node.as_ref()) })
    }

    pub(super) fn set_front<'tx>(&'tx self, tx: &Txn<'tx>, (joint, node): Place<'tx, T>) {
        tx.write(self, (), (joint.into(), node.into()));
    }

    /// Moves the front back if it would hide `place`, which was just linked after its equals.
    #[inline]
    pub(super) fn expose<'tx>(&'tx self, tx: &Txn<'tx>, place: Place<'tx, T>) {
        let Some((_, front)) = self.front(tx) else { return };
        // If the comparison panics, this item keeps a later insert from taking the node for a rival's.
        tx.item(&place.1.entry, ());
        if place.1.element < front.element {
            self.set_front(tx, place);
        }
    }
}

impl<T: 'static> TObject for Chain<T> {
    type Key = ();
    type Write = (NonNull<Joint<T>>, NonNull<Node<T>>);
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
