//! Subjects for the test kit, which several test binaries share.
//!
//! Each puts its output in a variable first. Rust leaks an expression's value if one of its
//! temporaries panics in `Drop`, as a `Fragile` does, and LeakSanitizer would report that.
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
