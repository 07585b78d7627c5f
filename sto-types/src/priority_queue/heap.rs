//! The steps of a binary max-heap, split into those that compare and those that move.
//!
//! So a comparison that panics has changed nothing, and a move is undone without comparing.

use std::mem;

#[inline(always)]
fn parent(index: usize) -> usize {
    (index - 1) / 2
}

/// Where `value` belongs if it is added to `heap`.
#[inline(always)]
pub(super) fn place_from_below<E>(heap: &[E], value: &E, less: impl Fn(&E, &E) -> bool) -> usize {
    let mut place = heap.len();
    while place > 0 && less(&heap[parent(place)], value) {
        place = parent(place);
    }
    place
}

/// Where the last element belongs once the first is removed. `heap` is not empty.
///
/// It probably belongs near the bottom, so the search goes down to a leaf and climbs from there.
#[inline]
pub(super) fn place_from_above<E>(heap: &[E], less: impl Fn(&E, &E) -> bool) -> usize {
    let Some((last, heap)) = heap.split_last() else { return 0 };
    let mut place = 0;
    while 2 * place + 2 < heap.len() {
        let left = 2 * place + 1;
        place = left + usize::from(less(&heap[left], &heap[left + 1]));
    }
    if 2 * place + 1 < heap.len() {
        place = 2 * place + 1;
    }
    while place > 0 && less(&heap[place], last) {
        place = parent(place);
    }
    place
}

/// Moves the element at `from` up to its ancestor `to`, and those in between down.
#[inline(always)]
pub(super) fn lift<E>(heap: &mut [E], mut from: usize, to: usize) {
    while from > to {
        heap.swap(from, parent(from));
        from = parent(from);
    }
}

/// Undoes `lift(heap, to, from)`.
#[inline]
pub(super) fn lower<E: Copy>(heap: &mut [E], from: usize, mut to: usize) {
    let mut carried = heap[from];
    while to > from {
        carried = mem::replace(&mut heap[to], carried);
        to = parent(to);
    }
    heap[from] = carried;
}

/// Moves the first element to the end, and the last to `place`, which `place_from_above` found.
#[inline]
pub(super) fn extract<E: Copy>(heap: &mut [E], place: usize) {
    heap.swap(0, heap.len() - 1);
    lower(heap, 0, place);
}

/// Undoes `extract`.
pub(super) fn reinstate<E>(heap: &mut [E], place: usize) {
    lift(heap, place, 0);
    heap.swap(0, heap.len() - 1);
}
