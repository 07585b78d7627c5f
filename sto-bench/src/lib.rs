//! Benchmarks for STO. `docs/benchmarks.md` describes the command.
//!
//! Each family of workloads is a module with a clap `Command` enum and an `entries` function that
//! lists its runs for each [`harness::Plan`]. All of them stand on [`harness`].

#![deny(unsafe_code)]

pub mod cli;
pub mod harness;
pub mod micro;
pub mod stamp;
pub mod suite;
pub mod tpcc;
pub mod wrapped;

/// Makes a test of each Rust snippet in the manual.
#[cfg(doctest)]
mod manual {
    macro_rules! pages {
        ($($name:ident: $path:literal,)*) => {
            $(#[doc = include_str!(concat!("../../", $path))] mod $name {})*
        };
    }

    pages! {
        readme: "README.md",
        guide: "docs/guide.md",
        migrating: "docs/migrating.md",
        testing: "docs/testing.md",
        writing_a_datatype: "docs/writing-a-datatype.md",
    }
}
