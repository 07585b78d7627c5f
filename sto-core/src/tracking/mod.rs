//! What an attempt remembers, and the memory it is kept in.

mod arena;
mod deferred;
mod entry;
mod log;
mod set;

pub(crate) use arena::Arena;
pub(crate) use deferred::Deferred;
pub(crate) use entry::{Entry, Erased};
pub(crate) use log::Log;
pub(crate) use set::TrackingSet;
