//! Proust's abstract state for a priority queue, and what each operation claims of it.

use super::Claims;

#[derive(Hash)]
enum Element {
    /// The greatest value: many readers, or one writer.
    Top,
    /// The multiset of values: many readers, or many updaters.
    Contents,
}

pub(super) fn push<T: Ord>(value: &T, greatest: Option<&T>) -> Claims {
    match greatest {
        Some(greatest) if value <= greatest => top().update(&Element::Contents),
        _ => pop(),
    }
}

pub(super) fn pop() -> Claims {
    Claims::new().write(&Element::Top).update(&Element::Contents)
}

pub(super) fn top() -> Claims {
    Claims::new().read(&Element::Top)
}

pub(super) fn contents() -> Claims {
    Claims::new().read(&Element::Contents)
}
