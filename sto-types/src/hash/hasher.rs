//! The default hash function.

use std::hash::{BuildHasher, Hasher};

#[cfg(not(loom))]
type Builder = hashbrown::DefaultHashBuilder;
// Loom replays an execution, which must then take the same path.
#[cfg(loom)]
type Builder = std::hash::BuildHasherDefault<std::hash::DefaultHasher>;

/// The default hasher of [`THashTable`](crate::THashTable): fast, and seeded at random for each table.
///
/// It resists prepared collisions, but not an attacker who can study one table's behaviour over time.
/// Against that, use [`std::hash::RandomState`]. The function may change between releases.
///
/// ```
/// use std::hash::BuildHasher;
///
/// let hasher = sto_types::DefaultHashBuilder::default();
/// assert_eq!(hasher.hash_one("key"), hasher.hash_one("key"));
/// ```
#[derive(Clone, Debug, Default)]
pub struct DefaultHashBuilder(Builder);

/// What a [`DefaultHashBuilder`] builds.
pub struct DefaultHasher(<Builder as BuildHasher>::Hasher);

impl BuildHasher for DefaultHashBuilder {
    type Hasher = DefaultHasher;

    #[inline(always)]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

macro_rules! forward {
    ($($write:ident: $type:ty),*) => {$(
        #[inline(always)]
        fn $write(&mut self, value: $type) {
            self.0.$write(value);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward!(write: &[u8], write_u8: u8, write_u16: u16, write_u32: u32, write_u64: u64);
    forward!(write_u128: u128, write_usize: usize);

    #[inline(always)]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl std::fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}
