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
    a_lazy_map_without_log_combining_follows_its_model: MemoUncombined,
    a_boosted_hash_map_follows_its_model_with_colliding_keys: EagerColliding,
    an_optimistic_snapshot_map_follows_its_model: TrieOptimistic,
    a_pessimistic_snapshot_map_follows_its_model: TriePessimistic,
    a_pessimistic_hash_table_follows_its_model: Locking,
    a_pessimistic_hash_table_follows_its_model_with_colliding_keys: LockingColliding,
    a_predicated_map_follows_its_model: Predicated,
    a_predicated_map_follows_its_model_with_colliding_keys: PredicatedColliding,
    a_boosted_heap_follows_its_model: Heap,
    an_eager_priority_queue_follows_its_model: EagerHeap,
    an_optimistic_lazy_priority_queue_follows_its_model: LazyHeapOptimistic,
    a_pessimistic_lazy_priority_queue_follows_its_model: LazyHeapPessimistic,
    a_blocking_queue_follows_its_model: Buffer,
    a_counter_and_a_semaphore_follow_their_models: Counts,
    a_reference_count_follows_its_model: Shared,
    an_id_generator_follows_its_model: Ids,
    maps_of_different_strategies_share_a_transaction: (EagerHash, (MemoOptimistic, Predicated)),
}
