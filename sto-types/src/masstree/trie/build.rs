//! Bulk loading: a trie of full nodes, built from the leaves up.

use super::heap::Ref;
use super::layer::Layer;
use super::link::{LONG, Link};
use super::node::{BRANCH_SLOTS, Branch, LEAF_FULL, Leaf};
use super::{Owned, Place, Trie};
use crate::map::wake::Moved;

impl Trie {
    /// A trie of the records, and how many it has. Of those with one code, it keeps the last.
    pub(crate) fn build<K, V>(mut records: Vec<Owned<K, V>>) -> (Self, usize) {
        records.sort_by(|a, b| a.code().cmp(&b.code()));
        records.dedup_by(|later, kept| {
            let same = later.code() == kept.code();
            if same {
                std::mem::swap(later, kept);
            }
            same
        });
        let records: Vec<_> = records.into_iter().map(Owned::into_place).collect();
        let top = Layer::top(Link::VACANT);
        let mut pending = vec![(top, &records[..])];
        while let Some((layer, records)) = pending.pop() {
            let mut level = leaves(layer, records, &mut pending);
            while level.len() > 1 {
                level = level.chunks(BRANCH_SLOTS).map(branch).collect();
            }
            layer.root.set(level[0].1);
        }
        (Self { top, moved: Moved::default() }, records.len())
    }
}

/// The leaves of `layer`, each after its greatest slice. The layers below them go to `pending`.
fn leaves<'a, 'r>(
    layer: Ref<'a, Layer>,
    records: &'r [Place<'a>],
    pending: &mut Vec<(Ref<'a, Layer>, &'r [Place<'a>])>,
) -> Vec<(u64, Link)> {
    let step = |record: &Place<'_>| record.code().step(layer.depth);
    let (mut leaves, mut leaf) = (Vec::new(), Leaf::new(0, u64::MAX));
    for group in records.chunk_by(|a, b| step(a).slice == step(b).slice) {
        let slice = step(&group[0]).slice;
        let ending = group.partition_point(|record| step(record).rank < LONG);
        let (direct, deeper) =
            group.split_at(if group.len() - ending > 1 { ending } else { group.len() });
        if leaf.len() > 0 && leaf.len() + direct.len() + deeper.len().min(1) > LEAF_FULL {
            leaf.set_fences(leaf.fences().0, slice - 1);
            leaves.push((slice - 1, leaf.into()));
            leaf = Leaf::new(slice, u64::MAX);
        }
        for record in direct {
            leaf.insert(leaf.len(), (slice, record.link().with_tag(step(record).rank)));
        }
        if let [least, .., greatest] = deeper {
            let depth = least.code().parting(greatest.code(), layer.depth + 1);
            let below = Layer::new(least.code(), depth, Link::VACANT);
            leaf.insert(leaf.len(), (slice, below.into()));
            pending.push((below, deeper));
        }
    }
    leaves.push((u64::MAX, leaf.into()));
    leaves
}

fn branch(children: &[(u64, Link)]) -> (u64, Link) {
    let (branch, last) = (Branch::new(), children.len() - 1);
    for (index, &(slice, child)) in children.iter().enumerate() {
        branch.slots.set(index, (if index == last { u64::MAX } else { slice }, child));
    }
    (children[last].0, branch.into())
}
