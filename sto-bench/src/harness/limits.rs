//! Parsers that refuse a flag's value at once when it is out of range. Clap names the flag.
//!
//! ```
//! use sto_bench::harness::limits;
//!
//! #[derive(clap::Parser)]
//! struct Flags {
//!     #[arg(long, value_parser = limits::within(1_usize..=64))]
//!     size: usize,
//! }
//!
//! assert!(<Flags as clap::Parser>::try_parse_from(["x", "--size=65"]).is_err());
//! ```

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

/// The most threads a run may ask for.
pub const MAX_THREADS: usize = 1024;

/// A parser for a number of any type in `range`. It refuses NaN.
pub fn within<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: FromStr + PartialOrd + Display + Clone,
{
    move |text| match text.parse() {
        Ok(value) if range.contains(&value) => Ok(value),
        _ => Err(format!("expected a number from {} to {}", range.start(), range.end())),
    }
}

/// Parses a thread count, from 1 to [`MAX_THREADS`].
pub fn threads(text: &str) -> Result<usize, String> {
    within(1..=MAX_THREADS)(text)
}

/// Parses a whole percentage.
pub fn percent(text: &str) -> Result<u32, String> {
    within(0..=100)(text)
}

/// Parses a duration in seconds, from a millisecond to a day.
pub fn seconds(text: &str) -> Result<f64, String> {
    within(0.001..=86_400.0)(text)
}
