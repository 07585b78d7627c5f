//! The number of keys in a map.

use std::sync::OnceLock;

use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::AtomicIsize;
use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::{Commit, TItem, TObject, TxResult, Txn, Version};

/// A sum that commits add to without reading it, each on its thread's own cache line.
///
/// Every commit that inserts or removes changes a stripe, so reading them all excludes phantoms.
pub(crate) struct Size(Box<[Stripe]>);

#[derive(Default)]
#[repr(align(64))]
struct Stripe {
    version: Version,
    /// Relaxed throughout: the version orders it.
    count: AtomicIsize,
}

/// A power of two.
fn stripes() -> usize {
    static STRIPES: OnceLock<usize> = OnceLock::new();
    if SHRUNK {
        return 1;
    }
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    *STRIPES.get_or_init(|| (2 * cores()).next_power_of_two().min(16))
}

impl Size {
    pub(crate) fn new(len: usize) -> Self {
        let size = Self((0..stripes()).map(|_| Stripe::default()).collect());
        size.0[0].count.store(len as isize, Relaxed);
        size
    }

    /// Reads the committed number. The transaction then conflicts with every insert and removal.
    pub(crate) fn get_shared<'tx, M>(&'tx self, tx: &Txn<'tx>, map: &M) -> TxResult<isize> {
        self.0.iter().try_fold(0_isize, |sum, stripe| {
            let (count, _) = tx.read(map, &stripe.version, || stripe.count.load(Relaxed))?;
            Ok(sum.wrapping_add(count))
        })
    }

    #[inline(always)]
    fn stripe(&self, commit: &Commit<'_>) -> &Stripe {
        &self.0[commit.thread_number() & (self.0.len() - 1)]
    }

    #[inline]
    pub(super) fn lock<'tx>(&'tx self, commit: &Commit<'tx>) -> bool {
        commit.lock(&self.stripe(commit).version).is_some()
    }

    #[inline]
    pub(super) fn add(&self, commit: &Commit<'_>, delta: isize) {
        let count = &self.stripe(commit).count;
        count.store(count.load(Relaxed).wrapping_add(delta), Relaxed);
    }
}

/// A transaction's own effect on the size, kept as a write so that rollbacks restore it.
///
/// There is one only after `len` has been called. The entries do the real adding.
impl TObject for Size {
    type Key = ();
    type Write = isize;
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
