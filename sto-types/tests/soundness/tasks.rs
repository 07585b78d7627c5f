//! Executors and wakers that misbehave.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};

use sto_types::{Options, TBox, TCounter, atomically_async};

use crate::script::{Tally, alone, elsewhere, panic_of};

struct Calls<F>(F);

impl<F: Fn()> Wake for Calls<F> {
    fn wake(self: Arc<Self>) {
        self.0();
    }
}

fn waker(wake: impl Fn() + Send + Sync + 'static) -> Waker {
    Arc::new(Calls(wake)).into()
}

#[test]
fn a_waker_that_panics_keeps_no_other_sleeper_asleep() {
    let (_turn, ready, wakes) = (alone(), TBox::new(false), Tally::default());
    let mut futures =
        [(); 3].map(|()| Box::pin(atomically_async(|tx| tx.wait_until(ready.get(tx)?))));
    for future in &mut futures {
        let wakes = wakes.clone();
        let waker = waker(move || panic!("waker {}", wakes.bump()));
        assert!(future.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    }
    assert_eq!(panic_of(|| ready.store(true)), "waker 1");
    assert_eq!((wakes.get(), ready.load()), (3, true));
}

#[test]
fn a_waker_may_run_a_transaction_on_the_object_that_woke_it() {
    let (_turn, text) = (alone(), Arc::new(TBox::new(String::new())));
    let mut future = pin!(atomically_async(|tx| {
        tx.wait_until(!text.get_ref(tx)?.is_empty())?;
        text.get(tx)
    }));
    let shared = text.clone();
    let waker = waker(move || shared.store(shared.load() + "!"));
    assert!(future.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    text.store("go".into());
    assert_eq!(future.poll(&mut Context::from_waker(&waker)), Poll::Ready("go!".into()));
}

#[test]
fn a_transaction_that_is_polled_again_after_a_panic_does_not_commit_twice() {
    let (_turn, commits) = (alone(), TCounter::new(0));
    let mut future = pin!(atomically_async(|tx| {
        tx.on_commit(|| panic!("hook"));
        commits.add(tx, 1)
    }));
    let mut poll = || panic_of(|| future.as_mut().poll(&mut Context::from_waker(Waker::noop())));
    assert_eq!(poll(), "hook");
    assert!(poll().contains("polled again"));
    assert_eq!(commits.load(), 1);
}

#[test]
fn a_suspended_transaction_holds_nothing_of_its_thread_or_its_objects() {
    let (_turn, drops) = (alone(), Tally::default());
    let value = TBox::new(Some(drops.token()));
    let escalated = Options::new().escalate_after(0);
    let mut future =
        Box::pin(escalated.run_async(|tx| tx.wait_until(value.get_ref(tx)?.is_none())));
    let mut poll = || future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    assert!(elsewhere(&mut poll).is_pending());
    elsewhere(|| value.store(None));
    assert_eq!(drops.get(), 1);
    assert_eq!(elsewhere(poll), Poll::Ready(Ok(())));
}

#[test]
fn a_forgotten_sleeper_does_not_touch_the_object_that_it_slept_on() {
    static FORGOTTEN: AtomicPtr<()> = AtomicPtr::new(std::ptr::null_mut());
    let (_turn, wakes) = (alone(), Tally::default());
    let mut value = Box::new(TBox::new(false));
    let future = atomically_async(|tx| tx.wait_until(value.get(tx)?));
    let counted = wakes.clone();
    let waker = waker(move || _ = counted.bump());
    // Forgotten, but still within reach of a leak checker.
    let mut forgotten = Box::pin(future);
    assert!(forgotten.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    FORGOTTEN.store(std::ptr::from_ref(&*forgotten).cast_mut().cast(), Relaxed);
    std::mem::forget(forgotten);
    *value = TBox::new(false);
    value.store(true);
    assert_eq!((wakes.get(), value.load()), (1, true));
}
