//! Histories written out in full, and the search against trying every order.

use sto_core::{TxResult, Txn};

use super::super::history::Entry;
use super::super::history::Fate::{Aborted, AbortedWithoutOpacity, Committed, Failed, Outside};
use super::super::{Rng, Subject};
use super::*;

const X: usize = 0;
const Y: usize = 1;

/// Two registers that start at zero. An operation writes its value, if it has one, or else reads.
struct Registers;

impl Subject for Registers {
    type Model = [u64; 2];
    type Op = (usize, Option<u64>);
    type Output = u64;

    fn make(_: &mut Rng) -> (Self, Self::Model) {
        (Self, [0; 2])
    }

    fn draw(rng: &mut Rng) -> Self::Op {
        (rng.below(2) as usize, rng.one_in(2).then(|| rng.below(2)))
    }

    fn apply<'tx>(&'tx self, _: &Txn<'tx>, _: &Self::Op) -> TxResult<u64> {
        unreachable!("these histories are never run")
    }

    fn expect(model: &mut Self::Model, &(at, value): &Self::Op) -> u64 {
        model[at] = value.unwrap_or(model[at]);
        model[at]
    }
}

type History = Vec<Vec<Event>>;

fn zeros() -> Model {
    Model::new::<Registers>([0; 2])
}

fn read(at: usize, value: u64) -> Entry {
    Entry::Did(Box::new((at, None::<u64>)), Box::new(value))
}

fn write(at: usize, value: u64) -> Entry {
    Entry::Did(Box::new((at, Some(value))), Box::new(value))
}

/// A thread that makes one attempt.
fn thread<const N: usize>((start, end): (u64, u64), fate: Fate, entries: [Entry; N]) -> Vec<Event> {
    vec![Event { start, end, hint: None, fate, entries: entries.into() }]
}

fn verdict(history: &[Vec<Event>]) -> String {
    let verdict = explain(&zeros(), history, &|_| true).err().unwrap_or("fine".into());
    verdict.lines().next().unwrap().trim_start_matches("the history is ").into()
}

#[test]
fn a_lost_update_is_rejected() {
    let increment = |span| thread(span, Committed, [read(X, 0), write(X, 1)]);
    assert_eq!(verdict(&[increment((0, 2)), increment((1, 3))]), "not strictly serializable");
}

#[test]
fn write_skew_is_rejected_unless_one_side_aborts() {
    let first = || thread((0, 2), Committed, [read(X, 0), write(Y, 1)]);
    let second = |fate| thread((1, 3), fate, [read(Y, 0), write(X, 1)]);
    assert_eq!(verdict(&[first(), second(Committed)]), "not strictly serializable");
    assert_eq!(verdict(&[first(), second(Aborted)]), "fine");
}

#[test]
fn a_stale_read_is_rejected_only_if_it_began_after_the_write_ended() {
    let writer = || thread((0, 2), Outside, [write(X, 1)]);
    assert_eq!(verdict(&[writer(), thread((1, 4), Committed, [read(X, 0)])]), "fine");
    let late = |fate| verdict(&[writer(), thread((3, 4), fate, [read(X, 0)])]);
    assert_eq!(late(Committed), "not strictly serializable");
    assert_eq!(late(Aborted), "not opaque");
}

#[test]
fn half_of_a_commit_may_be_seen_only_by_an_aborted_attempt_without_opacity() {
    let torn = |fate| {
        let writer = thread((1, 2), Committed, [write(X, 1), write(Y, 1)]);
        verdict(&[writer, thread((0, 3), fate, [read(X, 0), read(Y, 1)])])
    };
    assert_eq!(torn(AbortedWithoutOpacity), "fine");
    assert_eq!(torn(Aborted), "not opaque");
    assert_eq!(torn(Failed), "not strictly serializable");
}

#[test]
fn writes_that_were_aborted_or_rolled_back_must_not_be_seen() {
    let reader = || thread((1, 3), Committed, [read(X, 1)]);
    let scoped = |end| thread((0, 2), Committed, [Entry::Open, write(X, 1), end]);
    for writer in [thread((0, 2), Aborted, [write(X, 1)]), scoped(Entry::Undo)] {
        assert_eq!(verdict(&[writer, reader()]), "not strictly serializable");
    }
    assert_eq!(verdict(&[scoped(Entry::Keep), reader()]), "fine");
}

#[test]
fn the_reads_of_a_scope_that_was_rolled_back_still_count() {
    let chooser = thread((0, 3), Committed, [Entry::Open, read(X, 0), Entry::Undo, write(Y, 1)]);
    let other = thread((1, 2), Committed, [read(Y, 0), write(X, 1)]);
    assert_eq!(verdict(&[chooser, other]), "not strictly serializable");
}

#[test]
fn the_final_state_picks_among_orders_and_can_refuse_them_all() {
    let writers = [1, 2].map(|value| thread((value, 5 + value), Committed, [write(X, value)]));
    let ends_at =
        |value| explain(&zeros(), &writers, &|model| model.get::<Registers>()[X] == value).is_ok();
    assert_eq!([0, 1, 2].map(ends_at), [false, true, true]);
}

#[test]
fn a_report_shows_only_the_attempts_near_the_fault() {
    let writes = (0..100).flat_map(|n| thread((2 * n, 2 * n + 1), Committed, [write(X, n)]));
    let history = [writes.collect(), thread((200, 201), Committed, [read(X, 5)])];
    let report = explain(&zeros(), &history, &|_| true).unwrap_err();
    assert!(report.lines().count() < 16, "{report}");
    assert!(report.contains("at [99, 0]") && report.contains("refuses (0, None) -> 5"), "{report}");
}

/// Three threads of two attempts each, with random times, outputs and hints.
fn random_history(rng: &mut Rng) -> History {
    let mut attempt = |now: &mut u64| {
        let start = *now + 1 + rng.below(3);
        *now = start + rng.below(8);
        let fate = [Committed, Committed, Outside, Aborted][rng.below(4) as usize];
        let hint = rng.one_in(2).then(|| start + rng.below(8));
        let entries = (0..=rng.below(2)).map(|_| {
            let op = Registers::draw(rng);
            Entry::Did(Box::new(op), Box::new(op.1.unwrap_or(rng.below(2))))
        });
        Event { start, end: *now, hint, fate, entries: entries.collect() }
    };
    (0..3).map(|mut now| vec![attempt(&mut now), attempt(&mut now)]).collect()
}

fn some_order_fits(model: &Model, left: &[&Event]) -> bool {
    let fits_first = |first: usize| {
        let mut rest = left.to_vec();
        let event = rest.remove(first);
        rest.iter().all(|other| other.end >= event.start)
            && event.replay(model).is_ok_and(|after| {
                some_order_fits(if event.takes_effect() { &after } else { model }, &rest)
            })
    };
    left.is_empty() || (0..left.len()).any(fits_first)
}

#[test]
fn the_search_agrees_with_trying_every_order_whatever_the_hints_say() {
    let mut verdicts = [0; 2];
    for seed in 0..3000 {
        let history = random_history(&mut Rng::new(seed));
        let fits = some_order_fits(&zeros(), &Vec::from_iter(history.iter().flatten()));
        assert_eq!(verdict(&history) == "fine", fits, "seed {seed}");
        verdicts[usize::from(fits)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count > 300), "{verdicts:?}");
}

#[test]
fn a_hint_that_is_too_early_is_survived_among_many_long_readers() {
    let hinted = |hint, entries| {
        vec![Event { start: 0, end: 9, hint: Some(hint), fate: Committed, entries }]
    };
    let mut history = vec![hinted(1, vec![read(X, 1), write(Y, 1)]), hinted(2, vec![write(X, 1)])];
    // Each fits only at the start, and a search that leaves none out would try every set of them.
    history.extend((0..40).map(|_| thread((0, 10), Committed, [read(X, 0)])));
    assert_eq!(verdict(&history), "fine");
}
