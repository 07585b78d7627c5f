//! Unsound programs that must not compile. Each differs from one that does by its marked line.
//!
//! An object that is local to the closure:
//! ```compile_fail,E0597
//! sto_types::atomically(|tx| {
//!     let local = sto_types::TBox::new(0); // `tx.keep(..)` would do.
//!     local.set(tx, 1)
//! });
//! ```
//!
//! A container that is freed in mid-attempt:
//! ```compile_fail,E0506
//! let mut holder = Some(sto_types::TBox::new(0));
//! sto_types::atomically(|tx| {
//!     holder.as_ref().unwrap().set(tx, 1)?;
//!     holder = None; // Here.
//!     Ok(())
//! });
//! ```
//!
//! A reference that is returned, and one that is stored outside:
//! ```compile_fail
//! let text = sto_types::TBox::new(String::new());
//! sto_types::atomically(|tx| text.get_ref(tx)); // `get` would do.
//! ```
//! ```compile_fail,E0521
//! let (text, mut escaped) = (sto_types::TBox::new(String::new()), None);
//! sto_types::atomically(|tx| {
//!     escaped = Some(text.get_ref(tx)?); // `get` would do.
//!     Ok(())
//! });
//! ```
//!
//! A hook that borrows from the closure, and one that uses the transaction:
//! ```compile_fail,E0373
//! sto_types::atomically(|tx| {
//!     let local = String::new();
//!     tx.on_commit(|| println!("{local}")); // `move` would do.
//!     Ok(())
//! });
//! ```
//! ```compile_fail
//! sto_types::atomically(|tx| {
//!     tx.on_commit(move || _ = tx.keep(1)); // Here.
//!     Ok(())
//! });
//! ```
//!
//! A transaction on another thread:
//! ```compile_fail,E0277
//! sto_types::atomically(|tx| {
//!     std::thread::scope(|scope| _ = scope.spawn(|| _ = tx.keep(1))); // Here.
//!     Ok(())
//! });
//! ```
//!
//! A shorter lifetime for the transaction, or for a box's value:
//! ```compile_fail
//! use sto_types::Txn;
//! fn shorten<'a, 'long: 'short, 'short>(tx: &'a Txn<'long>) -> &'a Txn<'short> {
//!     tx
//! }
//! ```
//! ```compile_fail,E0308
//! use sto_types::TBox;
//! fn widen(any: &TBox<for<'a> fn(&'a u8)>) -> &TBox<fn(&'static u8)> {
//!     any
//! }
//! ```
//!
//! A value that cannot be shared, or sent:
//! ```compile_fail,E0277
//! sto_types::TBox::new(std::cell::Cell::new(0));
//! ```
//! ```compile_fail,E0277
//! fn sendable<T: Send>() {}
//! sendable::<sto_types::THashTable<u8, std::rc::Rc<u8>>>();
//! ```
//!
//! The same in each family of types. Any thread may read a value or drop it, even if the object itself
//! is never shared. `tests/surface.rs` checks which types are `Send` and `Sync`.
//! ```compile_fail,E0599
//! sto_types::TArray::<std::cell::Cell<u8>>::from_fn(1, |_| 0.into()); // `u8` would do.
//! ```
//! ```compile_fail,E0599
//! let shared = sto_types::TVector::<std::cell::Cell<u8>>::new(); // `u8` would do.
//! sto_types::atomically(|tx| shared.len(tx));
//! ```
//! ```compile_fail,E0599
//! let shared = sto_types::TQueue::<std::cell::Cell<u8>>::new(); // `u8` would do.
//! sto_types::atomically(|tx| shared.len(tx));
//! ```
//! ```compile_fail,E0599
//! let shared = sto_types::TPriorityQueue::<std::cell::Cell<u8>>::new(); // `u8` would do.
//! sto_types::atomically(|tx| shared.len(tx));
//! ```
//! ```compile_fail,E0599
//! let shared = sto_types::THashTable::<u8, std::cell::Cell<u8>>::new(); // `u8` would do.
//! sto_types::atomically(|tx| shared.len(tx));
//! ```
//! ```compile_fail,E0599
//! let shared = sto_types::TRBTree::<u8, std::cell::Cell<u8>>::new(); // `u8` would do.
//! sto_types::atomically(|tx| shared.len(tx));
//! ```
//! ```compile_fail,E0599
//! let shared = sto_types::TMasstree::<u8, std::cell::Cell<u8>>::new(); // `u8` would do.
//! sto_types::atomically(|tx| shared.len(tx));
//! ```
//! ```compile_fail,E0599
//! let shared = sto_types::TOrderedSet::<std::cell::Cell<u8>>::new(); // `u8` would do.
//! sto_types::atomically(|tx| shared.len(tx));
//! ```
//! ```compile_fail,E0599
//! let shared = sto_types::TList::<std::cell::Cell<u8>>::new(); // `u8` would do.
//! sto_types::atomically(|tx| shared.len(tx));
//! ```
//! ```compile_fail,E0599
//! let shared = sto_types::wrap::BoostedHeap::<std::cell::Cell<u8>>::new(); // `u8` would do.
//! sto_types::atomically(|tx| shared.len(tx));
//! ```
//! ```compile_fail,E0599
//! let shared = sto_types::wrap::PredicatedMap::<u8, std::cell::Cell<u8>>::new(); // `u8` would do.
//! sto_types::atomically(|tx| shared.len(tx));
//! ```
//! ```compile_fail,E0277
//! sto_types::wrap::BoostedHashMap::<u8, std::cell::Cell<u8>>::new(); // `u8` would do.
//! ```
//! ```compile_fail,E0599
//! sto_types::nonblocking::Queue::<std::cell::Cell<u8>>::new(); // `u8` would do.
//! ```
//! ```compile_fail,E0277
//! sto_types::nonblocking::TAtomic::new(std::cell::Cell::new(0)); // `0` would do.
//! ```
//!
//! A value that borrows, since it may be dropped long after its object:
//! ```compile_fail,E0597
//! let local = String::new();
//! sto_types::TBox::new(local.as_str()); // `local` would do.
//! ```
//!
//! Plain data that holds a pointer:
//! ```compile_fail,E0277
//! sto_types::TPlain::new(Box::new(0)); // `0` would do.
//! ```
//!
//! An `Abort` that the runtime did not make:
//! ```compile_fail,E0423
//! sto_types::atomically::<()>(|_| Err(sto_types::Abort));
//! ```
