//! Gives each transaction a context of its thread's.
//!
//! A thread has one root context. A transaction started by a hook or a destructor, while the root is
//! taken, gets the root's inner context, and so on down. One started after the thread's locals are
//! gone gets a temporary root.

use std::cell::Cell;
use std::ops::Deref;
use std::ptr::NonNull;
use std::rc::Rc;
// Not the checker's: these guide heuristics alone.
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::Guard;
use crate::context::{Context, Phase};

static ALIVE: AtomicUsize = AtomicUsize::new(0);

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
        if peek(|root| root.phase.get() == Phase::Idle && !root.guard.is_in_use()) == Some(true) {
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
    static NUMBERS: AtomicUsize = AtomicUsize::new(0);
    ALIVE.fetch_add(1, Relaxed);
    let number = if cfg!(loom) { 0 } else { NUMBERS.fetch_add(1, Relaxed) };
    let context = Box::leak(Box::new(Context::new(Rc::new(Guard::new()), number)));
    let root = NonNull::from(context);
    ROOT.with(|slot| slot.set(Some(root)));
    root
}

#[cold]
fn free_root() {
    if let Some(root) = ROOT.with(Cell::get) {
        // Destructors find the root still in place. If each made and freed its own, they would nest.
        // SAFETY: it is freed below, and nowhere else.
        unsafe { root.as_ref() }.guard.drain();
        ROOT.with(|slot| slot.set(None));
        ALIVE.fetch_sub(1, Relaxed);
        // SAFETY: the root came from a box. It is neither leased nor pinned, so nothing refers to it.
        drop(unsafe { Box::from_raw(root.as_ptr()) });
    }
}

/// Looks at the root, if there is one. `look` must not run user code.
fn peek<R>(look: impl FnOnce(&Context) -> R) -> Option<R> {
    // SAFETY: `free_root` empties `ROOT` before it frees the context.
    ROOT.with(Cell::get).map(|root| look(unsafe { root.as_ref() }))
}

fn any_context(test: impl Fn(&Context) -> bool) -> bool {
    let any = |root: &Context| {
        std::iter::successors(Some(root), |cx| cx.inner.get().map(Box::as_ref)).any(test)
    };
    peek(any).unwrap_or(false)
}

/// The number of live threads that have used the runtime.
pub(crate) fn count() -> usize {
    ALIVE.load(Relaxed)
}

pub(crate) fn holds_commit_locks() -> bool {
    any_context(|cx| cx.held.len() > 0)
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
    any_context(|cx| matches!(cx.phase.get(), Phase::Running | Phase::Committing))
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

/// The sole use of a context, for one transaction.
pub(crate) struct Lease<'a>(&'a Context);

impl<'a> Lease<'a> {
    #[inline(always)]
    #[track_caller]
    pub(crate) fn take(root: &'a Context) -> Self {
        let cx = if root.phase.get() == Phase::Idle { root } else { Self::find_inner(root) };
        cx.phase.set(Phase::Between);
        Self(cx)
    }

    #[cold]
    #[track_caller]
    fn find_inner(mut cx: &Context) -> &Context {
        loop {
            match cx.phase.get() {
                Phase::Idle => return cx,
                // The inner transaction would wait for ever for the outer one's escalation.
                Phase::Between => cx.step_down(),
                Phase::Running | Phase::Committing => panic!(
                    "a transaction was started inside another: pass `tx` to the inner code and use \
                     the methods that take it, or start the transaction from `tx.on_commit`"
                ),
            }
            cx = cx.inner.get_or_init(|| Box::new(Context::new(cx.guard.clone(), cx.number)));
        }
    }
}

impl Deref for Lease<'_> {
    type Target = Context;

    #[inline(always)]
    fn deref(&self) -> &Context {
        self.0
    }
}

impl Drop for Lease<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.step_down();
        self.0.phase.set(Phase::Idle);
    }
}
