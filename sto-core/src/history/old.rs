//! An old value of any type.

use std::any::Any;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use crate::sync::ignore_panic;

type Value = dyn Any + Send + Sync;
type Word = MaybeUninit<usize>;

/// A value of one word needs no box until a snapshot borrows it, which spares the commit an allocation.
pub(super) enum Old {
    Small(Word, &'static Kind),
    /// It is a box, which must not claim to be the only way to the value.
    Boxed(NonNull<Value>),
}

/// The functions that know a small value's type.
pub(super) struct Kind {
    view: fn(NonNull<Word>) -> NonNull<Value>,
    /// Moves the value out of its word.
    to_box: unsafe fn(NonNull<Word>) -> NonNull<Value>,
}

// SAFETY: it owns a value that is `Send`.
unsafe impl Send for Old {}

fn leak(value: impl Any + Send + Sync) -> NonNull<Value> {
    NonNull::from(Box::leak(Box::new(value) as Box<Value>))
}

impl Old {
    pub(super) fn new<T: Any + Send + Sync>(value: T) -> Self {
        if size_of::<T>() > size_of::<Word>() || align_of::<T>() > align_of::<Word>() {
            return Self::Boxed(leak(value));
        }
        let mut word = Word::uninit();
        // SAFETY: it fits.
        unsafe { word.as_mut_ptr().cast::<T>().write(value) };
        let kind = const {
            &Kind {
                view: |word| word.cast::<T>(),
                // SAFETY: the caller gives up a word that holds a `T`.
                to_box: |word| leak(unsafe { word.cast::<T>().read() }),
            }
        };
        Self::Small(word, kind)
    }

    fn place(&mut self) -> NonNull<Value> {
        match self {
            Self::Small(word, kind) => (kind.view)(word.into()),
            Self::Boxed(value) => *value,
        }
    }

    /// The value, if it is a `T`.
    pub(super) fn get<T: Any>(&mut self) -> Option<&T> {
        // SAFETY: it owns the value, which is only ever shared.
        unsafe { self.place().as_ref() }.downcast_ref()
    }

    /// Like [`get`](Self::get), at an address that lasts until this is dropped.
    pub(super) fn lend<T: Any>(&mut self) -> Option<NonNull<T>> {
        self.get::<T>()?;
        if let Self::Small(word, kind) = self {
            // SAFETY: the word has this kind, and is overwritten without being dropped.
            unsafe {
                let boxed = Self::Boxed((kind.to_box)(word.into()));
                std::ptr::write(self, boxed);
            }
        }
        Some(self.place().cast())
    }
}

impl Drop for Old {
    fn drop(&mut self) {
        let (is_small, value) = (matches!(self, Self::Small(..)), self.place());
        // SAFETY: it owns the value, in its word or in the box that `leak` made.
        ignore_panic(|| unsafe {
            if is_small { value.drop_in_place() } else { drop(Box::from_raw(value.as_ptr())) }
        });
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_value_is_dropped_once_and_stays_in_place_once_it_is_lent() {
        let shared = Arc::new(7);
        let (mut lent, mut kept) = (Old::new(shared.clone()), Old::new(shared.clone()));
        let large = Old::new([shared.clone(), shared.clone()]);
        assert!(lent.lend::<u8>().is_none() && kept.get::<Arc<i32>>() == Some(&shared));
        let address = lent.lend::<Arc<i32>>();
        let mut moved = vec![lent, kept, large];
        assert!(address.is_some() && moved[0].lend() == address);
        assert_eq!(Arc::strong_count(&shared), 5);
        drop(moved);
        assert_eq!(Arc::strong_count(&shared), 1);
    }
}
