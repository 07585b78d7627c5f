//! The contract with datatypes, and the protocol that calls them: reading, validating and committing.

mod check;
pub(crate) mod commit;
pub(crate) mod finish;
mod handle;
pub(crate) mod item;
pub(crate) mod light;
mod object;
pub(crate) mod read;
pub(crate) mod validate;

use std::marker::PhantomData;

pub use check::Check;
pub use handle::Commit;
pub use light::TLight;
pub use object::{TItem, TObject};

/// Makes a type invariant in `'a`, and neither `Send` nor `Sync`.
pub(crate) type Invariant<'a> = PhantomData<*mut &'a ()>;
