//! Gives each transaction a context of its thread's.
//!
//! A thread has one root context. A transaction started by a hook or a destructor, while the root is
//! taken, gets the root's inner context, and so on down. One started after the thread's locals are
//! gone gets a temporary root.

use std::cell::Cell;
use std::ops::Deref;
use std::ptr::NonNull;

use super::Context;
use crate::version::HOLDS_COMMIT_LOCKS;

#[cfg(not(loom))]
thread_local! {
    /// Has no destructor, so it is quick to reach and can be reached during thread exit.
    static ROOT: Cell<Option<NonNull<Context>>> = const { Cell::new(None) };
    static OWNER: Owner = const { Owner };
}

#[cfg(loom)]
loom::thread_local! {
    static ROOT: Cell<Option<NonNull<Context>>> = Cell::new(None);
}

/// Frees the root when the thread exits.
#[cfg(not(loom))]
struct Owner;

#[cfg(not(loom))]
impl Drop for Owner {
    fn drop(&mut self) {
        // `process::exit` runs this, perhaps from inside a transaction or a destructor.
        if peek(|root| root.status.phase() == super::Phase::Idle && !root.guard().is_in_use())
            == Some(true)
        {
            free_root();
        }
    }
}

/// Arranges for the root to be freed, and says whether that was possible.
#[cfg(not(loom))]
fn adopt(_: NonNull<Context>) -> bool {
    OWNER.try_with(|_| ()).is_ok()
}

/// Loom drops its statics before its thread-locals, so there the execution owns the roots.
#[cfg(loom)]
fn adopt(root: NonNull<Context>) -> bool {
    struct Owned(NonNull<Context>);
    impl Drop for Owned {
        fn drop(&mut self) {
            // SAFETY: the root came from a box, and the model's threads have finished.
            drop(unsafe { Box::from_raw(self.0.as_ptr()) });
        }
    }
    loom::lazy_static! { static ref ROOTS: std::cell::RefCell<Vec<Owned>> = Default::default(); }
    ROOTS.borrow_mut().push(Owned(root));
    true
}

#[cold]
fn make_root() -> NonNull<Context> {
    HOLDS_COMMIT_LOCKS.get_or_init(|| || innermost(|cx| !cx.locks.is_empty()).is_some());
    let root = NonNull::from(Box::leak(Box::new(Context::root())));
    ROOT.with(|slot| slot.set(Some(root)));
    root
}

#[cold]
fn free_root() {
    if let Some(root) = ROOT.with(Cell::get) {
        // SAFETY: it is freed below, and nowhere else.
        unsafe { root.as_ref() }.guard().leave();
        ROOT.with(|slot| slot.set(None));
        // SAFETY: the root came from a box. It is neither leased nor pinned, so nothing refers to it.
        drop(unsafe { Box::from_raw(root.as_ptr()) });
    }
}

/// Looks at the root, if there is one. `look` must not run user code.
fn peek<R>(look: impl FnOnce(&Context) -> R) -> Option<R> {
    // SAFETY: `free_root` empties `ROOT` before it frees the context.
    ROOT.with(Cell::get).map(|root| look(unsafe { root.as_ref() }))
}

/// The last of this thread's contexts that passes `test`. It lasts at least until it is idle.
pub(crate) fn innermost(test: impl Fn(&Context) -> bool) -> Option<NonNull<Context>> {
    let last = |root: &Context| {
        let all = std::iter::successors(Some(root), |cx| cx.inner_if_made());
        all.filter(|cx| test(cx)).last().map(NonNull::from)
    };
    peek(last).flatten()
}

/// Whether this thread is in a transaction's closure or commit, where starting another would panic.
///
/// ```
/// use sto_core::{atomically, in_transaction};
///
/// assert!(!in_transaction());
/// assert!(atomically(|_| Ok(in_transaction())));
/// ```
pub fn in_transaction() -> bool {
    innermost(|cx| cx.status.is_active()).is_some()
}

/// A use of the thread's root context.
pub(crate) struct Root {
    context: NonNull<Context>,
    temporary: bool,
}

impl Root {
    #[inline(always)]
    pub(crate) fn get() -> Self {
        match ROOT.with(Cell::get) {
            Some(context) => Self { context, temporary: false },
            None => {
                let context = make_root();
                Self { context, temporary: !adopt(context) }
            }
        }
    }

    /// Whether the thread's locals are gone, so that no destructor of garbage should run on it.
    #[inline(always)]
    pub(crate) fn is_temporary(&self) -> bool {
        self.temporary
    }
}

impl Deref for Root {
    type Target = Context;

    #[inline(always)]
    fn deref(&self) -> &Context {
        // SAFETY: a `Root` lives on its thread's stack. The context is freed by the outermost one,
        // or by a thread-local's destructor, which runs when there is none.
        unsafe { self.context.as_ref() }
    }
}

impl Drop for Root {
    #[inline(always)]
    fn drop(&mut self) {
        if self.temporary {
            free_root();
        }
    }
}
