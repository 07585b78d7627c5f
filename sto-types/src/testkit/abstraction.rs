//! Checks a conflict abstraction against a sequential model.

use std::collections::{HashSet, VecDeque};
use std::fmt::Debug;
use std::hash::Hash;

use crate::wrap::Claims;

/// Checks that operations which do not commute have [`Claims`] that conflict.
///
/// It visits every state that up to `depth` of the `operations` reach from `initial`, and tries every
/// ordered pair of them there. Two commute if both orders give the same results and the same state.
/// The second's claims are drawn both from before the first, as a lazy wrapper would, and from after
/// it, as an eager one would. Returns the number of states visited.
///
/// It looks at pairs alone. Claims that depend on the state can pass and yet fail among three
/// operations, so put such a wrapper through [`check`](super::check) as well.
///
/// # Panics
/// With a counterexample that the fewest operations reach, if there is one.
///
/// ```
/// use sto_types::testkit::check_conflicts;
/// use sto_types::wrap::Claims;
///
/// #[derive(Debug)]
/// enum Op {
///     Add(u32),
///     Total,
/// }
///
/// let apply = |sum: &mut u32, op: &Op| match op {
///     Op::Add(amount) => {
///         *sum += amount;
///         None
///     }
///     Op::Total => Some(*sum),
/// };
/// let claims = |_: &u32, op: &Op| match op {
///     Op::Add(_) => Claims::new().update("sum"),
///     Op::Total => Claims::new().read("sum"),
/// };
/// assert_eq!(check_conflicts(0, &[Op::Add(1), Op::Add(2), Op::Total], 3, apply, claims), 7);
/// ```
#[track_caller]
pub fn check_conflicts<State, Op, Output>(
    initial: State,
    operations: &[Op],
    depth: usize,
    apply: impl Fn(&mut State, &Op) -> Output,
    claims: impl Fn(&State, &Op) -> Claims,
) -> usize
where
    State: Clone + Debug + Eq + Hash,
    Op: Debug,
    Output: Debug + PartialEq,
{
    assert!(!operations.is_empty(), "there are no operations to check");
    let step = |state: &State, op: &Op| {
        let mut next = state.clone();
        let output = apply(&mut next, op);
        (next, output)
    };
    let mut seen = HashSet::from([initial.clone()]);
    let mut pending = VecDeque::from([(initial, Vec::new())]);
    while let Some((state, path)) = pending.pop_front() {
        let alone: Vec<_> =
            operations.iter().map(|op| (op, step(&state, op), claims(&state, op))).collect();
        for (a, (after_a, a_first), a_claims) in &alone {
            for (b, (after_b, b_first), b_claims) in &alone {
                let ((after_ab, b_second), (after_ba, a_second)) =
                    (step(after_a, b), step(after_b, a));
                if after_ab == after_ba && *a_first == a_second && *b_first == b_second {
                    continue;
                }
                let lazily = a_claims.conflicts_with(b_claims);
                assert!(
                    lazily && a_claims.conflicts_with(&claims(after_a, b)),
                    "{a:?} and {b:?} do not commute, but their claims do not conflict{when}\n  \
                     in the state {state:?}, reached by {path:?}\n  \
                     {a:?} gives {a_first:?}, then {b:?} gives {b_second:?}, leaving {after_ab:?}\n  \
                     {b:?} gives {b_first:?}, then {a:?} gives {a_second:?}, leaving {after_ba:?}",
                    when = if lazily { " once the first has been applied" } else { "" },
                );
            }
            if path.len() < depth && seen.insert(after_a.clone()) {
                pending.push_back((after_a.clone(), [&path[..], &[*a]].concat()));
            }
        }
    }
    seen.len()
}
