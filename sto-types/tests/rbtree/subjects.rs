//! The tree and the set as subjects of the test kit.

use sto_types::testkit::Fragile;
use sto_types::{TOrderedSet, TRBTree};

use crate::support::{map_subject, set_subject};

map_subject!(Tree: ordered TRBTree<Fragile, Fragile>, keys = 12, check = TRBTree::check_invariants);
map_subject!(TinyTree: ordered TRBTree<u64, u64>, keys = 4, check = TRBTree::check_invariants);
map_subject!(WideTree: ordered TRBTree<String, u64>, keys = 100, check = TRBTree::check_invariants);
set_subject!(Set: ordered TOrderedSet<Fragile>, keys = 8);
