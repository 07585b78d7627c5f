//! State of one attempt that no rollback touches.

use std::hash::{Hash, Hasher};

/// An item's key that is equal to every other, so that the first one made stays with the item.
#[derive(Default)]
pub(super) struct Local<T>(pub(super) T);

impl<T> PartialEq for Local<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<T> Eq for Local<T> {}

impl<T> Hash for Local<T> {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}
