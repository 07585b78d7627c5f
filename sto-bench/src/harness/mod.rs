//! What every workload shares: flags, engines, random numbers, the timed runner and the result.
//!
//! A workload builds its data, times its threads, and checks what they left:
//!
//! ```
//! use sto_bench::harness::{Context, Engine, Record, Result, ensure};
//!
//! fn count(context: &Context) -> Result<Record> {
//!     context.require(&[Engine::Mutex])?;
//!     let total = parking_lot::Mutex::new(0);
//!     let (timing, _) = context.run(|worker| {
//!         for _ in worker.share(100) {
//!             *total.lock() += 1;
//!             worker.count_commit();
//!         }
//!     })?;
//!     let total = total.into_inner();
//!     Ok(context
//!         .record("count", timing)
//!         .parameter("steps", 100)
//!         .result("total", total)
//!         .checked(ensure(total == 100, || format!("counted {total} of 100"))))
//! }
//!
//! assert!(count(&Context::new(Engine::Mutex, 3)).unwrap().verified);
//! ```

mod barrier;
mod context;
mod entry;
mod error;
mod growing;
pub(crate) mod input;
mod latency;
pub mod limits;
mod pages;
mod plain;
mod record;
mod rng;
mod runner;
mod stats;

pub use context::{Context, Engine};
pub use entry::{Entry, Plan};
pub use error::{Error, Result, Verdict, ensure};
pub(crate) use growing::Growing;
pub(crate) use pages::Pages;
pub use plain::{Plain, Session};
pub use record::Record;
pub use rng::Rng;
pub use runner::{Length, Timing, Worker, try_untimed, untimed};
