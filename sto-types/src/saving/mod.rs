//! serde's traits for the native types, each in the form of its counterpart in `std`.
//!
//! Users store these forms, so they never change. `tests/programs/format-1.json` is a sample of each.

mod load;
mod save;

/// The fields of a channel, which has no counterpart that serde knows.
const CHANNEL_FIELDS: [&str; 3] = ["capacity", "closed", "values"];
