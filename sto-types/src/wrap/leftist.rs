//! A persistent leftist heap: a copy costs nothing, and a change copies one short path.

use std::sync::Arc;

use smallvec::SmallVec;

type Link<T> = Option<Arc<Node<T>>>;

struct Node<T> {
    value: Arc<T>,
    /// The length of the rightmost path, which is the shortest.
    rank: u32,
    left: Link<T>,
    right: Link<T>,
}

pub(super) struct Leftist<T> {
    root: Link<T>,
    len: usize,
}

/// Of two equal roots, `first`'s stays on top.
fn merge<T: Ord>(first: &Link<T>, second: &Link<T>) -> Link<T> {
    let (Some(a), Some(b)) = (first, second) else {
        return first.clone().or_else(|| second.clone());
    };
    let (top, other) = if a.value >= b.value { (a, second) } else { (b, first) };
    let rank = |link: &Link<T>| link.as_ref().map_or(0, |node| node.rank);
    let (kept, merged) = (top.left.clone(), merge(&top.right, other));
    let (left, right) = if rank(&kept) >= rank(&merged) { (kept, merged) } else { (merged, kept) };
    Some(Arc::new(Node { value: top.value.clone(), rank: rank(&right) + 1, left, right }))
}

impl<T> Leftist<T> {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn greatest(&self) -> Option<&Arc<T>> {
        self.root.as_ref().map(|node| &node.value)
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &Arc<T>> {
        let mut pending = Vec::from_iter(&self.root);
        std::iter::from_fn(move || {
            let node = pending.pop()?;
            pending.extend(node.left.iter().chain(&node.right));
            Some(&node.value)
        })
    }
}

impl<T: Ord> Leftist<T> {
    pub(super) fn push(&mut self, value: Arc<T>) {
        let leaf = Some(Arc::new(Node { value, rank: 1, left: None, right: None }));
        self.root = merge(&self.root, &leaf);
        self.len += 1;
    }

    pub(super) fn pop(&mut self) -> Option<Arc<T>> {
        let root = self.root.clone()?;
        self.root = merge(&root.left, &root.right);
        self.len -= 1;
        Some(root.value.clone())
    }
}

/// A path can be as long as the heap, so it is not dropped by recursion.
impl<T> Drop for Node<T> {
    fn drop(&mut self) {
        let mut pending = SmallVec::<[_; 8]>::new();
        pending.extend(self.left.take().into_iter().chain(self.right.take()));
        while let Some(link) = pending.pop() {
            if let Some(mut node) = Arc::into_inner(link) {
                pending.extend(node.left.take().into_iter().chain(node.right.take()));
            }
        }
    }
}

impl<T> Clone for Leftist<T> {
    fn clone(&self) -> Self {
        Self { root: self.root.clone(), len: self.len }
    }
}

impl<T> Default for Leftist<T> {
    fn default() -> Self {
        Self { root: None, len: 0 }
    }
}
