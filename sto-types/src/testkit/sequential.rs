//! The checks that need one thread: comparison with the model, and panic injection.

use sto_core::reclaim;

use super::Rng;
use super::erased::{Make, Model, Object};
use super::fragile::Fuse;
use super::history::Event;
use super::plan::{Plan, Setting, survive};
use super::search::{explain, reject};

/// An object, and all that one thread has done to it.
struct Session {
    subject: Box<dyn Object>,
    initial: Model,
    events: Vec<Event>,
    rng: Rng,
}

impl Session {
    fn new(make: Make, seed: u64) -> Self {
        let mut rng = Rng::new(seed);
        let (subject, initial) = make(&mut rng);
        Self { subject, initial, events: Vec::new(), rng }
    }

    fn run_random(&mut self, transactions: u64) {
        for _ in 0..transactions {
            Plan::draw(&*self.subject, &mut self.rng, Setting::Alone)
                .run(&*self.subject, &mut self.events);
        }
    }

    fn explain_from(&self, model: &Model) -> Result<(), String> {
        explain(model, std::slice::from_ref(&self.events), &|model| self.subject.matches(model))
    }

    /// Checks the events so far, and starts afresh from the state that they leave.
    fn settle(&mut self) {
        self.explain_from(&self.initial).unwrap_or_else(|verdict| reject(verdict));
        for event in self.events.drain(..).filter(Event::takes_effect) {
            self.initial = event.replay(&self.initial).ok().expect("the model accepted it before");
        }
    }
}

/// Compares one object with its model over a series of transactions.
pub(super) fn compare(make: Make, seed: u64) {
    let mut session = Session::new(make, seed);
    for _ in 0..6 {
        session.run_random(10);
        session.settle();
    }
}

/// Runs one transaction again and again from one state, with a panic at each call in turn.
pub(super) fn inject_panics(make: Make, seed: u64) {
    for calls in 0.. {
        let mut session = Session::new(make, seed);
        let earlier = session.rng.below(3);
        session.run_random(earlier);
        session.settle();
        reclaim();

        let plan = Plan::draw(&*session.subject, &mut session.rng, Setting::Alone);
        Fuse { drops: true, ..Fuse::panic_after(calls) }.light();
        let in_doubt = plan.run(&*session.subject, &mut session.events);
        survive(reclaim);
        let fired = Fuse::put_out();
        Plan::probe(&*session.subject, &mut session.rng)
            .run(&*session.subject, &mut session.events);

        let verdict = session.explain_from(&session.initial).or_else(|verdict| {
            let Some(op) = in_doubt else { return Err(verdict) };
            let mut done = session.initial.clone();
            done.advance(op);
            session.explain_from(&done).map_err(|_| format!("{op:?} is half done: {verdict}"))
        });
        if let Err(verdict) = verdict {
            reject(format!("after a panic in call {} of a `Fragile`, {verdict}", calls + 1));
        } else if !fired {
            return;
        }
    }
}

/// Wears one object out with transactions that catch a panic at call after call, and carry on.
///
/// The object lives long, so the panics also meet work that is rare, such as a table's rehashing.
pub(super) fn catch_panics(make: Make, seed: u64) {
    let mut session = Session::new(make, seed);
    for _ in 0..6 {
        for _ in 0..5 {
            Plan::stubborn(&*session.subject, &mut session.rng)
                .run(&*session.subject, &mut session.events);
        }
        session.settle();
    }
}
