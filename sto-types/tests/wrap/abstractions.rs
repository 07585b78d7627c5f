//! The checker of conflict abstractions, and wrappers whose claims depend on the state.

use std::panic::catch_unwind;
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use sto_types::testkit::{Conflict, check_conflicts, conflict};
use sto_types::wrap::{Claims, Eager, Locks, Optimistic, Pessimistic, Snapshot};
use sto_types::{Options, TBox, TxResult, Txn, atomically, fail, try_atomically};

#[derive(Clone, Copy, Debug)]
enum Step {
    Incr,
    Decr,
}

fn step(count: &mut u32, step: &Step) -> bool {
    let next = match step {
        Step::Incr => Some(*count + 1),
        Step::Decr => count.checked_sub(1),
    };
    next.map(|next| *count = next).is_some()
}

/// The abstraction in the Proust paper's section 3, which makes claims only below a threshold of 2.
fn below(threshold: u32, count: u32, step: Step) -> Claims {
    match step {
        _ if count >= threshold => Claims::new(),
        Step::Incr => Claims::new().read(&0),
        Step::Decr => Claims::new().write(&0),
    }
}

fn check_counter(threshold: u32) -> usize {
    check_conflicts(0, &[Step::Incr, Step::Decr], 6, step, |&n, &op| below(threshold, n, op))
}

fn message(check: impl FnOnce() -> usize + std::panic::UnwindSafe) -> String {
    *catch_unwind(check).expect_err("the abstraction is wrong").downcast().unwrap()
}

#[test]
fn a_right_abstraction_passes_in_every_state_within_the_depth() {
    assert_eq!(check_counter(2), 7);
}

#[test]
fn a_threshold_that_is_too_low_gets_a_counterexample() {
    let message = message(|| check_counter(1));
    assert!(message.starts_with("Incr and Decr do not commute"), "{message}");
    assert!(message.contains("once the first has been applied"), "{message}");
    assert!(message.contains("in the state 0, reached by []"), "{message}");
    assert!(message.contains("Decr gives false, then Incr gives true, leaving 1"), "{message}");
}

#[derive(Debug)]
enum HeapOp {
    Push(u8),
    Pop,
    Peek,
    Len,
}

/// `raising` is the claim of a push that makes a new greatest value.
fn check_heap(raising: fn(Claims) -> Claims) -> usize {
    use HeapOp::{Len, Peek, Pop, Push};
    let apply = |heap: &mut Vec<u8>, op: &HeapOp| match *op {
        Push(value) => {
            heap.insert(heap.partition_point(|&n| n < value), value);
            None
        }
        Pop => heap.pop(),
        Peek => heap.last().copied(),
        Len => Some(heap.len() as u8),
    };
    let claims = |heap: &Vec<u8>, op: &HeapOp| match op {
        Push(value) if Some(value) > heap.last() => raising(Claims::new().update("contents")),
        Push(_) => Claims::new().update("contents").read("top"),
        Pop => Claims::new().update("contents").write("top"),
        Peek => Claims::new().read("top"),
        Len => Claims::new().read("contents"),
    };
    check_conflicts(Vec::new(), &[Push(1), Push(2), Push(3), Pop, Peek, Len], 4, apply, claims)
}

#[test]
fn the_priority_queues_abstraction_is_right_and_a_weaker_one_is_not() {
    assert_eq!(check_heap(|claims| claims.write("top")), 35);
    let message = message(|| check_heap(|claims| claims.read("top")));
    assert!(message.starts_with("Push(1) and Peek do not commute"), "{message}");
}

trait Counter: Default + Sync {
    fn step<'tx>(&'tx self, tx: &Txn<'tx>, op: Step) -> TxResult<bool>;
}

impl<L: Locks> Counter for Snapshot<u32, L> {
    fn step<'tx>(&'tx self, tx: &Txn<'tx>, op: Step) -> TxResult<bool> {
        self.write(tx, |&count| below(2, count, op), move |count| step(count, &op))
    }
}

impl Counter for Eager<Mutex<u32>> {
    fn step<'tx>(&'tx self, tx: &Txn<'tx>, op: Step) -> TxResult<bool> {
        let inverse = if let Step::Incr = op { Step::Decr } else { Step::Incr };
        self.write(
            tx,
            |count| below(2, *count.lock().unwrap(), op),
            |count| step(&mut count.lock().unwrap(), &op),
            move |count, done| _ = done && step(&mut count.lock().unwrap(), &inverse),
        )
    }
}

fn conflicts_only_near_zero<C: Counter>(clash: Conflict) {
    let between = |count, first, second| {
        let make = || {
            let counter = C::default();
            (0..count).for_each(|_| _ = atomically(|tx| counter.step(tx, Step::Incr)));
            counter
        };
        conflict(make, |c, tx| c.step(tx, first), |c, tx| c.step(tx, second))
    };
    assert_eq!(between(5, Step::Decr, Step::Decr), Conflict::None);
    assert_eq!(between(0, Step::Incr, Step::Incr), Conflict::None);
    assert_eq!(between(1, Step::Decr, Step::Decr), clash);
    assert_eq!(
        between(0, Step::Incr, Step::Decr),
        if clash == Conflict::Waits { clash } else { Conflict::Reruns }
    );
    // The increment only reads the element, and yet the decrement must not miss it.
    assert_eq!(between(0, Step::Decr, Step::Incr), clash);
}

fn a_change_that_only_reads_wakes_a_sleeper<C: Counter>() {
    let counter = C::default();
    thread::scope(|scope| {
        scope.spawn(|| {
            thread::sleep(Duration::from_millis(20));
            atomically(|tx| counter.step(tx, Step::Incr))
        });
        let patient = Options::new().timeout(Duration::from_secs(30));
        assert_eq!(patient.run(|tx| tx.wait_until(counter.step(tx, Step::Decr)?)), Ok(()));
    });
}

#[test]
fn every_strategy_honours_claims_that_depend_on_the_state() {
    conflicts_only_near_zero::<Eager<Mutex<u32>>>(Conflict::Waits);
    conflicts_only_near_zero::<Snapshot<u32, Pessimistic>>(Conflict::Waits);
    conflicts_only_near_zero::<Snapshot<u32, Optimistic>>(Conflict::Reruns);
    a_change_that_only_reads_wakes_a_sleeper::<Eager<Mutex<u32>>>();
    a_change_that_only_reads_wakes_a_sleeper::<Snapshot<u32, Pessimistic>>();
    a_change_that_only_reads_wakes_a_sleeper::<Snapshot<u32, Optimistic>>();
}

#[test]
fn a_change_with_no_claim_still_validates_the_transactions_reads() {
    let (log, source) = (Eager::new(Mutex::new(Vec::new())), TBox::new(1));
    let mut interfered = false;
    atomically(|tx| {
        let value = source.get(tx)?;
        let push = |log: &Mutex<Vec<_>>| log.lock().unwrap().push(value);
        log.write(tx, |_| Claims::new(), push, |log, ()| _ = log.lock().unwrap().pop())?;
        if !tx.is_escalated() && !std::mem::replace(&mut interfered, true) {
            thread::scope(|scope| _ = scope.spawn(|| source.store(2)));
        }
        Ok(())
    });
    assert_eq!(log.into_inner().into_inner().unwrap(), [source.load()]);
}

#[test]
fn inverses_run_newest_first_and_get_their_operations_results() {
    let undone = Eager::new(Mutex::new(Vec::new()));
    let outcome = try_atomically(|tx| {
        undone.read(tx, |_| Claims::new().write(&()), |undone| undone.lock().unwrap().clear())?;
        for n in 1..=3 {
            undone.write(
                tx,
                |_| Claims::new(),
                |_| n,
                |undone, n| undone.lock().unwrap().push(n),
            )?;
        }
        fail::<(), _>("stop")
    });
    assert_eq!(outcome, Err("stop"));
    assert_eq!(undone.into_inner().into_inner().unwrap(), [3, 2, 1]);
}
