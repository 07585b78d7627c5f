//! What the loom models share.

use std::sync::Arc;

/// Explores every schedule of `body` with at most this many preemptions, and no other cap.
pub fn explore(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let body = Arc::new(body);
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.max_branches = 100_000;
    (builder.max_duration, builder.max_permutations) = (None, None);
    builder.check(move || {
        let body = body.clone();
        spawn(move || {
            // Loom orders a static's first use before all others, which must not hide a race.
            sto_types::reclaim();
            sto_types::atomically(|_| Ok(()));
            body();
        })
        .join()
        .unwrap();
    });
}

/// Starts a model thread with a stack that is large enough for a transaction and a panic.
pub fn spawn<R: Send + 'static>(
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
