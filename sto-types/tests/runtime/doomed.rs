//! Nothing that an inconsistent view produced reaches the caller.

use sto_types::{Options, TxResult, Txn, atomically, fail, try_atomically};

use crate::script::{Script, Twins, alone, panic_of};

/// Reads both twins, with a commit to both in between on the first attempt.
fn straddle<'tx>(tx: &Txn<'tx>, twins: &'tx Twins, script: &Script) -> (i64, TxResult<i64>) {
    let first = twins.0.get(tx).unwrap();
    script.interrupt(|| twins.advance());
    (first, twins.1.get(tx))
}

#[test]
fn a_swallowed_conflict_still_dooms_the_attempt() {
    let (_turn, twins, script) = (alone(), Twins::default(), Script::default());
    let seen = atomically(|tx| {
        let (first, second) = straddle(tx, &twins, &script);
        Ok((first, second.unwrap_or(-1)))
    });
    assert_eq!((seen, script.attempts()), ((1, 1), 2));
}

#[test]
fn an_error_that_follows_a_swallowed_conflict_is_dropped() {
    let (_turn, twins, script) = (alone(), Twins::default(), Script::default());
    let outcome = try_atomically(|tx| straddle(tx, &twins, &script).1.or_else(|_| fail("torn")));
    assert_eq!(outcome, Ok(1));
}

#[test]
fn a_retry_that_follows_a_swallowed_conflict_does_not_sleep_or_choose() {
    let (_turn, twins, script) = (alone(), Twins::default(), Script::default());
    let seen = atomically(|tx| {
        tx.or_else(|tx| straddle(tx, &twins, &script).1.or_else(|_| tx.retry()), |_| Ok(-1))
    });
    assert_eq!(seen, 1);
}

#[test]
fn unwrapping_a_conflict_runs_the_closure_again() {
    let (_turn, twins, script) = (alone(), Twins::default(), Script::default());
    assert_eq!(atomically(|tx| Ok(straddle(tx, &twins, &script).1.unwrap())), 1);
}

#[test]
fn without_opacity_no_result_error_panic_or_retry_comes_of_a_torn_view() {
    let _turn = alone();
    for reaction in 0..4 {
        let (twins, script, mut torn) = (Twins::default(), Script::default(), false);
        let outcome = Options::new().opaque(false).try_run(|tx| {
            let (first, second) = straddle(tx, &twins, &script);
            if first == second? {
                return Ok(first);
            }
            torn = true;
            match reaction {
                0 => Ok(-1),
                1 => fail("torn"),
                2 => panic!("torn"),
                _ => Ok(tx.retry()?),
            }
        });
        assert!(torn, "the mode should have let the closure see the torn view");
        assert_eq!(outcome, Ok(Ok(1)));
    }
}

#[test]
fn without_opacity_a_loop_that_a_torn_view_made_endless_ends() {
    let (_turn, twins, script) = (alone(), Twins::default(), Script::default());
    let outcome = Options::new().opaque(false).run(|tx| {
        let (first, _) = straddle(tx, &twins, &script);
        while twins.1.get(tx)? != first {}
        Ok(first)
    });
    assert_eq!(outcome, Ok(1));
}

#[test]
fn an_abort_from_another_attempt_is_a_clear_error() {
    let _turn = alone();
    let mut smuggled = None;
    let _ = Options::new().max_attempts(1).run(|tx| {
        smuggled = tx.restart::<()>().err();
        Ok(())
    });
    let message = panic_of(|| atomically(|_| Err::<(), _>(smuggled.take().unwrap())));
    assert!(message.contains("another attempt"), "{message}");
}
