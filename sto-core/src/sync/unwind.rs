//! Catching the panics of users' code.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub(crate) type Panic = Box<dyn Any + Send>;

#[inline(always)]
pub(crate) fn catch<R>(run: impl FnOnce() -> R) -> Result<R, Panic> {
    catch_unwind(AssertUnwindSafe(run))
}

/// Drops a panic's payload, whose destructor may itself panic.
pub(crate) fn discard(panic: Panic) {
    if let Err(second) = catch(|| drop(panic)) {
        std::mem::forget(second);
    }
}

/// Runs code whose panic is no concern of this thread's. The panic hook has reported it already.
pub(crate) fn ignore_panic(run: impl FnOnce()) {
    catch(run).unwrap_or_else(discard);
}
