//! The sole use of a context, for one transaction.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::panic::resume_unwind;

use crate::attempt::{Context, Phase, Root};
use crate::protocol::finish;
use crate::sync::{Panic, discard};

pub(super) struct Lease<'a> {
    cx: &'a Context,
    root: &'a Root,
}

impl<'a> Lease<'a> {
    #[inline(always)]
    #[track_caller]
    pub(super) fn take(root: &'a Root) -> Self {
        let is_free = root.status.phase() == Phase::Idle;
        Self::of(if is_free { root } else { Self::find_inner(root) }, root)
    }

    /// For a snapshot inside the closure of `outer`, which is the innermost transaction that is running.
    pub(super) fn inside(outer: &'a Context, root: &'a Root) -> Self {
        Self::of(Self::find_inner(outer.inner()), root)
    }

    /// `cx` is idle.
    #[inline(always)]
    fn of(cx: &'a Context, root: &'a Root) -> Self {
        cx.status.enter(Phase::Between);
        Self { cx, root }
    }

    #[cold]
    #[track_caller]
    fn find_inner(mut cx: &Context) -> &Context {
        loop {
            match cx.status.phase() {
                Phase::Idle => return cx,
                // The inner transaction would wait for ever for the outer one's escalation.
                Phase::Between => cx.standing.step_down(),
                Phase::Running | Phase::Committing => panic!(
                    "a transaction was started inside another: pass `tx` to the inner code and use \
                     the methods that take it, or start the transaction from `tx.on_commit`. If the \
                     outer closure waits for a thread pool such as rayon's, this thread may have taken \
                     up one of the pool's other jobs meanwhile: do the parallel work before or after \
                     the transaction"
                ),
            }
            cx = cx.inner();
        }
    }

    /// Ends a transaction that has an outcome. It resumes a panic from dropping what that replaced.
    #[inline(always)]
    pub(super) fn end(self) {
        let lease = ManuallyDrop::new(self);
        if lease.standing.is_unusual() || lease.guard().is_due() {
            end_slowly(lease.cx, lease.root.is_temporary());
        } else {
            lease.status.enter(Phase::Idle);
        }
    }
}

#[inline(never)]
fn end_slowly(cx: &Context, is_exiting: bool) {
    if let Some(panic) = leave(cx, is_exiting) {
        resume_unwind(panic);
    }
}

#[inline(always)]
fn leave(cx: &Context, is_exiting: bool) -> Option<Panic> {
    let mut panic = None;
    if cx.standing.is_unusual() {
        panic = finish::end_turn(cx);
        cx.standing.clear();
        cx.pace.set_deadline(None);
    }
    cx.status.enter(Phase::Idle);
    // An exiting thread leaves its garbage to the helper.
    let late = (cx.guard().is_due() && !is_exiting).then(|| cx.guard().collect()).flatten();
    match panic {
        Some(_) => late.into_iter().for_each(discard),
        None => panic = late,
    }
    panic
}

impl Deref for Lease<'_> {
    type Target = Context;

    #[inline(always)]
    fn deref(&self) -> &Context {
        self.cx
    }
}

/// Ends a transaction that gave up, was suspended or panicked.
impl Drop for Lease<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        fn leave_quietly(cx: &Context, is_exiting: bool) {
            leave(cx, is_exiting).into_iter().for_each(discard);
        }
        leave_quietly(self.cx, self.root.is_temporary());
    }
}
