//! Unsound uses of the protocol that must not compile. Each has its fault on the marked line.
//!
//! A version that does not last for the attempt, in a read and in a lock:
//! ```compile_fail,E0597
//! sto_core::atomically(|tx| {
//!     let version = sto_core::Version::new(); // `tx.keep(..)` would do.
//!     tx.read(&(), &version, || ())
//! });
//! ```
//! ```compile_fail,E0597
//! fn lock(commit: &sto_core::Commit<'_>) -> bool {
//!     let version = sto_core::Version::new(); // Here.
//!     commit.lock(&version).is_some()
//! }
//! ```
//!
//! A version inside a write or a predicate, which a callback could drop or an operation replace:
//! ```compile_fail,E0621
//! use sto_core::{Commit, TItem, TObject, Version};
//! fn lock<'tx, O: TObject<Write = Version>>(item: &mut TItem<O>, commit: &Commit<'tx>) {
//!     commit.lock(item.write().unwrap()); // Here.
//! }
//! ```
//! ```compile_fail,E0621
//! use sto_core::{Check, TItem, TObject, Version};
//! fn test<'tx, O: TObject<Predicate = Version>>(item: &TItem<O>, check: &Check<'tx>) {
//!     check.read(item.predicate().unwrap(), || ()); // Here.
//! }
//! ```
//!
//! A shorter lifetime for a commit or a check:
//! ```compile_fail
//! use sto_core::Commit;
//! fn shorten<'a, 'long: 'short, 'short>(commit: &'a Commit<'long>) -> &'a Commit<'short> {
//!     commit // Here.
//! }
//! ```
//! ```compile_fail
//! use sto_core::Check;
//! fn shorten<'a, 'long: 'short, 'short>(check: &'a Check<'long>) -> &'a Check<'short> {
//!     check // Here.
//! }
//! ```
//!
//! An item's handle in a hook, when callbacks have had the item to themselves:
//! ```compile_fail,E0621
//! use sto_core::{TObject, Txn};
//! fn later<'tx, O: TObject<Key = ()>>(tx: &Txn<'tx>, owner: &'tx O) {
//!     let item = tx.item(owner, ());
//!     tx.on_cleanup(move |_| item.clear_write()); // Here.
//! }
//! ```
//!
//! A reference into an item that outlasts the look:
//! ```compile_fail
//! use sto_core::{TObject, Tracked};
//! fn lend<O: TObject>(item: Tracked<'_, '_, O>) {
//!     let _write = item.with(|item| item.write()); // `.is_some()` would do.
//! }
//! ```
//!
//! A guard that outlasts its pin, or reaches a thread that is not pinned:
//! ```compile_fail
//! sto_core::pinned(|guard| guard); // Here.
//! ```
//! ```compile_fail,E0277
//! sto_core::pinned(|guard| {
//!     std::thread::scope(|scope| _ = scope.spawn(|| guard.hurry())); // Here.
//! });
//! ```
//!
//! Garbage that another thread may not drop:
//! ```compile_fail,E0277
//! sto_core::pinned(|guard| guard.drop_later(std::rc::Rc::new(0))); // An `Arc` would do.
//! ```
//!
//! A kept value whose destructor could use another, and scratch space that outlasts the attempt:
//! ```compile_fail,E0521
//! sto_core::atomically(|tx| {
//!     tx.keep(tx.keep(String::new())); // Here.
//!     Ok(())
//! });
//! ```
//! ```compile_fail
//! sto_core::atomically(|tx| Ok(tx.scratch::<u8>(1))); // `.len()` would do.
//! ```
//!
//! A future that outlives what its closure borrows:
//! ```compile_fail,E0505
//! let version = sto_core::Version::new();
//! let borrowed = &version;
//! let future = sto_core::atomically_async(move |tx| tx.read(&(), borrowed, || ()));
//! drop(version); // Here.
//! drop(future);
//! ```
