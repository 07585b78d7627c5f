//! A value in which loom can see a data race.

use std::sync::Arc;

use loom::cell::UnsafeCell;

/// Plain memory that outlives the value, so that loom reports a read that races its making or drop.
pub struct Watched(Arc<Alive>);

struct Alive(UnsafeCell<bool>);

// SAFETY: loom fails the model if two accesses to the cell are not ordered.
unsafe impl Sync for Alive {}

impl Watched {
    pub fn new() -> Self {
        Self(Arc::new(Alive(UnsafeCell::new(true))))
    }

    /// Tells whether the value has been dropped, once no other thread is running.
    #[cfg(crossbeam_loom)]
    pub fn probe(&self) -> impl Fn() -> bool + use<> {
        let alive = self.0.clone();
        // SAFETY: as for `Sync`.
        move || alive.0.with(|alive| unsafe { !*alive })
    }

    pub fn assert_alive(&self) {
        let alive = self.0.clone();
        loom::thread::yield_now();
        // SAFETY: as for `Sync`.
        assert!(alive.0.with(|alive| unsafe { *alive }), "it was dropped under a reader");
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        // SAFETY: as for `Sync`.
        self.0.0.with_mut(|alive| unsafe { *alive = false });
    }
}
