//! Reclamation in the nonblocking objects. One test has the process, so that nothing else is pinned.
#![cfg(not(loom))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Arc;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use sto_types::nonblocking::{Access, Deque, List, Queue, TAtomicRef, outside};
use sto_types::{TxResult, atomically, fail, reclaim, try_atomically};

static BLOCKS: AtomicIsize = AtomicIsize::new(0);

struct Counting;

// SAFETY: it passes each call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BLOCKS.fetch_add(1, Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        BLOCKS.fetch_sub(1, Relaxed);
        // SAFETY: as for `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

type All = (Queue<Arc<()>>, Deque<Arc<()>>, List<Arc<()>>, TAtomicRef<()>);

fn fill<'a>(access: &impl Access<'a>, all: &'a All, token: &Arc<()>) -> TxResult<()> {
    all.0.push(access, token.clone())?;
    all.1.push_back(access, token.clone())?;
    all.2.insert(access, token.clone())?;
    all.3.set(access, Some(token.clone()))
}

fn empty<'a>(access: &impl Access<'a>, all: &'a All) -> TxResult<()> {
    assert!(all.0.pop(access)?.and(all.1.pop_front(access)?).is_some());
    assert!(all.2.remove(access, &())?);
    all.3.set(access, None)
}

#[test]
fn churn_aborts_and_rollbacks_leave_memory_flat_and_keep_no_value() {
    let (all, token) = (All::default(), Arc::new(()));
    let churn = |rounds| {
        let start = BLOCKS.load(Relaxed);
        for _ in 0..rounds {
            outside(|access| fill(access, &all, &token));
            atomically(|tx| {
                tx.or_else(|tx| fill(tx, &all, &token).and(tx.retry()), |tx| empty(tx, &all))
            });
            assert!(try_atomically(|tx| fail::<(), _>(fill(tx, &all, &token)?)).is_err());
            atomically(|tx| fill(tx, &all, &token));
            outside(|access| empty(access, &all));
            assert!(BLOCKS.load(Relaxed) < start + 1000);
        }
        reclaim();
        assert_eq!(Arc::strong_count(&token), 1);
        BLOCKS.load(Relaxed)
    };
    let warm = churn(1000);
    assert!(churn(3000) <= warm);
    outside(|access| fill(access, &all, &token));
    drop(all);
    assert_eq!(Arc::strong_count(&token), 1);
}
