//! State of one attempt that no rollback touches.

use std::hash::{Hash, Hasher};

/// An item's key that is equal to every other, so that the first one made stays with the item.
#[derive(Default)]
pub(crate) struct Local<T>(pub(crate) T);

impl<T> PartialEq for Local<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<T> Eq for Local<T> {}

impl<T> Hash for Local<T> {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

/// Makes each type the owner of items that are only notes: they are never written or validated.
///
/// The key is `()`, unless one follows a colon. A generic parameter goes in the brackets.
macro_rules! note_only {
    (@key) => { () };
    (@key $key:ty) => { $key };
    ($(impl[$($generic:ident)?] $owner:ty $(: $key:ty)?),*) => {$(
        impl<$($generic: 'static)?> sto_core::TObject for $owner {
            type Key = $crate::notes::note_only!(@key $($key)?);
            type Write = std::convert::Infallible;
            type Predicate = ();

            const CLEANS_UP: bool = false;

            fn lock<'tx>(&'tx self, _: &mut sto_core::TItem<Self>, _: &sto_core::Commit<'tx>) -> bool {
                true
            }

            fn install<'tx>(&'tx self, _: &mut sto_core::TItem<Self>, _: &sto_core::Commit<'tx>) {}
        }
    )*};
}
pub(crate) use note_only;
