//! Every wrapped type goes through the test kit, mixed with native types.

use sto_types::testkit::check;

use crate::subjects::*;
use crate::support::Natives;

macro_rules! batteries {
    ($($name:ident: $subject:ty,)*) => {$(
        #[test]
        fn $name() {
            check::<($subject, Natives)>();
        }
    )*};
}

batteries! {
    a_boosted_hash_map_follows_its_model: EagerHash,
    a_boosted_skip_map_follows_its_model: EagerSkip,
    a_boosted_set_follows_its_model: Set,
    an_optimistic_lazy_map_follows_its_model: MemoOptimistic,
    a_pessimistic_lazy_map_follows_its_model_with_colliding_keys: MemoPessimistic,
    an_optimistic_snapshot_map_follows_its_model: TrieOptimistic,
    a_pessimistic_snapshot_map_follows_its_model: TriePessimistic,
    a_pessimistic_hash_table_follows_its_model: Locking,
    a_pessimistic_hash_table_follows_its_model_with_colliding_keys: LockingColliding,
    a_predicated_map_follows_its_model: Predicated,
    a_predicated_map_follows_its_model_with_colliding_keys: PredicatedColliding,
    maps_of_different_strategies_share_a_transaction: (EagerHash, (MemoOptimistic, Predicated)),
}
