//! What the loom models share.

use std::sync::Arc;

std::thread_local! {
    /// Whether a new thread runs before the one that spawned it. A model stays on its test's thread.
    static CHILD_FIRST: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Explores every schedule of `body` with at most this many preemptions, and no other cap.
///
/// Loom looks for a race only with an atomic's last access, so a writer's own load hides an earlier
/// reader from it. Exploring from both starting orders puts each thread in the later position once.
pub fn explore(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let body = Arc::new(body);
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.max_branches = 100_000;
    (builder.max_duration, builder.max_permutations) = (None, None);
    for child_first in [false, true] {
        CHILD_FIRST.set(child_first);
        let body = body.clone();
        builder.check(move || {
            let body = body.clone();
            let main = start(move || {
                // Loom orders a static's first use before all others, which must not hide a race.
                sto_types::reclaim();
                sto_types::atomically(|_| Ok(()));
                body();
            });
            main.join().unwrap();
        });
    }
}

/// Starts a thread of the model.
pub fn spawn<R: Send + 'static>(
    body: impl FnOnce() -> R + Send + 'static,
) -> loom::thread::JoinHandle<R> {
    if !CHILD_FIRST.get() {
        return start(body);
    }
    let (started, wait) = loom::sync::mpsc::channel();
    let child = start(move || {
        started.send(()).unwrap();
        body()
    });
    wait.recv().unwrap();
    child
}

/// The stack is large enough for a transaction and a panic.
fn start<R: Send + 'static>(
    body: impl FnOnce() -> R + Send + 'static,
) -> loom::thread::JoinHandle<R> {
    loom::thread::Builder::new().stack_size(1 << 15).spawn(body).unwrap()
}

/// Runs `first` and `second` on `shared` at the same time, and returns their results.
pub fn race<S: Send + Sync + 'static, A: Send + 'static, B>(
    shared: &Arc<S>,
    first: impl FnOnce(&S) -> A + Send + 'static,
    second: impl FnOnce(&S) -> B,
) -> (A, B) {
    let other = shared.clone();
    let first = spawn(move || first(&other));
    let second = second(shared);
    (first.join().unwrap(), second)
}
