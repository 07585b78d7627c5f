//! What an attempt remembers. Each part keeps its own state, and a [`Context`] composes them.

mod arena;
mod context;
mod deferred;
mod hooks;
mod index;
mod item;
mod locks;
mod log;
mod notes;
mod pace;
mod reads;
mod standing;
mod status;
mod thread;
mod wakeups;
mod writes;

pub(crate) use context::Context;
pub(crate) use deferred::Deferred;
pub(crate) use hooks::When;
pub(crate) use item::{Header, Item, ItemSteps, Role};
pub(crate) use log::Walk;
pub(crate) use reads::Read;
pub(crate) use standing::Kind;
pub(crate) use status::{Fate, Phase, work};
pub use thread::in_transaction;
pub(crate) use thread::{Root, innermost};
pub(crate) use writes::{LightSteps, Steps, Write};

use arena::Arena;
use log::Log;
use status::Status;
