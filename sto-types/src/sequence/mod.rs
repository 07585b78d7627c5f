//! What the queues and the vector share.

mod iter;
mod lengths;
mod list;
mod ring;
mod value;

pub(crate) use iter::Walk;
pub(crate) use lengths::Lengths;
pub(crate) use list::List;
pub(crate) use ring::{Ring, Slots};
pub(crate) use value::{Place, Raw, Staged, Value, drop_all};

/// Implements the conversions that follow from `new` and `FromIterator`.
macro_rules! conversions {
    ($name:ident, $($bound:tt)*) => {
        impl<T> Default for $name<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T: $($bound)*> From<Vec<T>> for $name<T> {
            fn from(values: Vec<T>) -> Self {
                Self::from_iter(values)
            }
        }

        impl<T: $($bound)*, const N: usize> From<[T; N]> for $name<T> {
            fn from(values: [T; N]) -> Self {
                Self::from_iter(values)
            }
        }
    };
}
pub(crate) use conversions;
