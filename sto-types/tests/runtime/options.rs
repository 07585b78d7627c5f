//! Deadlines and attempt limits.

use std::time::{Duration, Instant};

use sto_types::protocol::Version;
use sto_types::{GaveUp, Options, TBox, atomically};

use crate::script::{alone, elsewhere, panic_of};

const SOON: Duration = Duration::from_millis(20);

#[test]
fn the_attempt_limit_is_exact_and_nothing_is_written() {
    let (_turn, value, mut attempts) = (alone(), TBox::new(0), 0);
    let outcome = Options::new().max_attempts(20).run(|tx| {
        attempts += 1;
        value.set(tx, 1).and(tx.restart::<()>())
    });
    assert_eq!((outcome, attempts, value.load()), (Err(GaveUp::AttemptLimit), 20, 0));
    elsewhere(|| value.store(2));
    assert!(panic_of(|| Options::new().max_attempts(0)).contains("at least 1"));
}

#[test]
fn a_deadline_ends_a_sleep_and_not_early() {
    let (_turn, value, start) = (alone(), TBox::new(0), Instant::now());
    let outcome = Options::new().timeout(SOON).run(|tx| tx.wait_until(value.replace(tx, 1)? > 0));
    assert_eq!((outcome, value.load()), (Err(GaveUp::Deadline), 0));
    assert!(start.elapsed() >= SOON);
}

#[test]
fn a_deadline_ends_the_wait_for_a_lock() {
    let (_turn, version) = (alone(), Version::new());
    let _lock = version.lock();
    let outcome = Options::new().timeout(SOON).run(|tx| tx.read(&version, &version, || ()));
    assert_eq!(outcome, Err(GaveUp::Deadline));
}

#[test]
fn a_deadline_ends_the_wait_for_anothers_escalation() {
    let (_turn, value) = (alone(), TBox::new(0));
    let waiters = [Options::new(), Options::new().escalate_after(0)];
    let write = |options: Options| elsewhere(|| options.timeout(SOON).run(|tx| value.set(tx, 1)));
    let outcomes =
        Options::new().escalate_after(0).run(|tx| value.get(tx).map(|_| waiters.map(write)));
    assert_eq!(outcomes, Ok([Err(GaveUp::Deadline); 2]));
    assert_eq!(atomically(|tx| value.replace(tx, 2)), 0);
    assert_eq!(waiters[1].run(|tx| value.get(tx)), Ok(2));
}

#[test]
fn an_unobstructed_attempt_commits_however_late_and_a_huge_timeout_is_none() {
    let _turn = alone();
    assert_eq!(Options::new().deadline(Instant::now()).run(|_| Ok(1)), Ok(1));
    assert_eq!(Options::new().timeout(Duration::MAX).run(|_| Ok(1)), Ok(1));
}
