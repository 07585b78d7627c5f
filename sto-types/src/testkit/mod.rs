//! Checks a datatype against a sequential model: alone, under concurrency and under panics.
//!
//! Implement [`Subject`] and call [`check`]. Store [`Fragile`] keys and values, so that the kit can
//! make them panic and can count them. Ask [`conflict`] whether two operations get in each other's way.
//!
//! ```
//! use sto_types::testkit::{self, Fragile, Rng, Subject};
//! use sto_types::{TBox, TxResult, Txn};
//!
//! struct Register(TBox<Fragile>);
//!
//! #[derive(Clone, Debug)]
//! enum Op {
//!     Get,
//!     Set(u64),
//! }
//!
//! impl Subject for Register {
//!     type Model = u64;
//!     type Op = Op;
//!     type Output = Option<u64>;
//!
//!     fn make(_: &mut Rng) -> (Self, u64) {
//!         (Self(TBox::new(Fragile::new(0))), 0)
//!     }
//!
//!     fn draw(rng: &mut Rng) -> Op {
//!         if rng.one_in(2) { Op::Get } else { Op::Set(rng.below(1000)) }
//!     }
//!
//!     fn apply<'tx>(&'tx self, tx: &Txn<'tx>, op: &Op) -> TxResult<Option<u64>> {
//!         match *op {
//!             Op::Get => Ok(Some(self.0.get(tx)?.get())),
//!             Op::Set(value) => self.0.set(tx, Fragile::new(value)).map(|()| None),
//!         }
//!     }
//!
//!     fn expect(model: &mut u64, op: &Op) -> Option<u64> {
//!         match *op {
//!             Op::Get => return Some(*model),
//!             Op::Set(value) => *model = value,
//!         }
//!         None
//!     }
//! }
//!
//! testkit::check::<Register>();
//! ```

mod abstraction;
mod battery;
mod blocking;
mod erased;
mod fragile;
mod growth;
mod history;
mod pairs;
mod plan;
mod rng;
mod script;
mod search;
mod sequential;
mod snapshots;
mod subject;
mod waking;

pub use abstraction::check_conflicts;
pub use battery::{Battery, check};
pub use fragile::Fragile;
pub use growth::{Cost, Growth, count_steps};
pub use pairs::{Operation, conflicts_in_pairs};
pub use rng::Rng;
pub use script::{Conflict, conflict, conflict_outside};
pub use subject::{Side, Subject};

/// Runs `f` with this thread's schedule disturbed, if the build has `--cfg sto_hostile`.
///
/// The thread then stalls at random before the library's atomic accesses, and its attempts abort for
/// no reason. [`Battery`] does this for its own threads. In any other build it only calls `f`.
///
/// ```
/// let hits = sto_types::TCounter::new(0);
/// sto_types::testkit::hostile(7, || sto_types::atomically(|tx| hits.add(tx, 1)));
/// assert_eq!(hits.load(), 1);
/// ```
pub fn hostile<R>(seed: u64, f: impl FnOnce() -> R) -> R {
    sto_core::sync::disturbed(seed, f)
}
