//! Subjects for the test kit, which several test binaries share.
#![allow(dead_code, unused_imports, unused_macros, reason = "each binary uses only some")]

pub mod maps;
mod number;
pub mod resident;
pub mod sets;
mod values;

pub(crate) use maps::map_subject;
pub use number::Number;
pub(crate) use sets::set_subject;
pub use values::{Array, Boxed, Counter, Plain, PlainArray};

/// Boxes and a counter, to mix any other subject with: `check::<(Mine, Natives)>()`.
pub type Natives = (Boxed<sto_types::testkit::Fragile>, Counter);
