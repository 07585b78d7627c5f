//! `transact`, with the error types that programs use.

use std::panic::catch_unwind;
use std::thread::scope;
use std::time::Duration;

use anyhow::{Context, bail};
use sto_types::{
    Abort, GaveUp, Options, TBox, THashTable, TQueue, atomically, transact, transact_async,
    try_atomically,
};

#[derive(Debug, PartialEq, thiserror::Error)]
enum Refusal {
    #[error("no such account")]
    Unknown,
    #[error(transparent)]
    Abort(#[from] Abort),
}

#[test]
fn an_anyhow_error_reaches_the_caller_and_writes_nothing() {
    let (stock, log) = (THashTable::from([("tea", 0)]), TQueue::new());
    let take = |item| {
        transact(|tx| {
            log.push(tx, item)?;
            if stock.get(tx, item)?.context("missing")? == 0 {
                bail!("{item} is sold out");
            }
            Ok(())
        })
    };
    assert_eq!(
        ["jam", "tea"].map(|item| take(item).unwrap_err().to_string()),
        ["missing", "tea is sold out"]
    );
    assert!(log.into_inner().is_empty());
}

#[test]
fn an_abort_never_reaches_the_caller_however_it_is_wrapped_or_replaced() {
    let mut attempts = 0;
    let outcome = transact(|tx| {
        attempts += 1;
        match attempts {
            1 => tx.restart::<()>().context("while counting")?,
            2 if tx.restart::<()>().is_err() => bail!("another error altogether"),
            _ => {}
        }
        Ok(attempts)
    });
    assert_eq!(outcome.unwrap(), 3);
}

#[test]
fn a_fallible_closure_can_retry() {
    let (open, runtime) =
        (TBox::new(0), tokio::runtime::Builder::new_current_thread().build().unwrap());
    scope(|scope| {
        scope.spawn(|| {
            for step in 0..3 {
                atomically(|tx| tx.wait_until(open.replace(tx, 2 * step + 1)? == 2 * step));
            }
        });
        let first = transact(|tx| if open.replace(tx, 2)? == 1 { Ok(()) } else { tx.try_retry() });
        let second =
            try_atomically(|tx| if open.replace(tx, 4)? == 3 { Ok(()) } else { tx.try_retry() });
        let third = runtime.block_on(transact_async(|tx| {
            tx.wait_until(open.get(tx)? == 5)?;
            Err::<(), _>(Refusal::Unknown)
        }));
        assert_eq!([first, second, third], [Ok(()), Ok(()), Err(Refusal::Unknown)]);
    });
    let brief = Options::new().timeout(Duration::from_millis(1));
    let never =
        brief.transact(|tx| open.get(tx).map_err(Refusal::from).and(tx.try_retry::<(), _>()));
    let never_async =
        brief.transact_async::<(), Refusal>(|tx| Ok(tx.wait_until(open.get(tx)? < 0)?));
    assert_eq!(
        [never, runtime.block_on(never_async)],
        [Err(GaveUp::Deadline), Err(GaveUp::Deadline)]
    );
}

#[test]
fn a_scope_that_fails_or_retries_loses_only_its_own_writes() {
    let values = [(); 3].map(|()| TBox::new(0));
    let outcome = transact(|tx| {
        values[0].set(tx, 1)?;
        let refused = tx.transact(|tx| {
            values[1].set(tx, 1).map_err(Refusal::from).and(Err::<(), _>(Refusal::Unknown))
        })?;
        assert_eq!(refused, Err(Refusal::Unknown));
        tx.choose(|tx| (values[2].set(tx, 1)?, tx.try_retry()).1, |_| Ok::<_, Refusal>("second"))
    });
    assert_eq!((outcome, values.map(TBox::into_inner)), (Ok("second"), [1, 0, 0]));
}

#[test]
fn a_transaction_that_rayon_starts_inside_another_names_that_cause() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let message = pool.install(|| {
        // The pool's one thread takes up the second job while the first waits in its closure.
        let sibling = std::sync::OnceLock::new();
        rayon::join(
            || atomically(|_| Ok(rayon::yield_now())),
            || {
                sibling.set(
                    catch_unwind(|| atomically(|_| Ok(())))
                        .unwrap_err()
                        .downcast_ref::<&str>()
                        .copied(),
                )
            },
        )
        .1
        .unwrap();
        sibling.into_inner().flatten().unwrap()
    });
    assert!(message.contains("rayon") && message.contains("before or after"), "{message}");
}
