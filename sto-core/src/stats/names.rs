//! What to call an object in a report.

use std::any::type_name;
use std::collections::BTreeMap;
use std::ptr;

use parking_lot::RwLock;

/// By start and size.
static LABELS: RwLock<BTreeMap<(usize, usize), String>> = RwLock::new(BTreeMap::new());

/// Has reports call `object`, and every object stored inline in it, by `name`.
///
/// A struct, an array or a slice can be labelled as a whole, and the innermost label wins. An object
/// without one goes by its type. The label belongs to the address, so give it once the object is in
/// its final place.
///
/// ```
/// let accounts = vec![0_u64; 100];
/// sto_core::stats::label(&accounts[..], "accounts");
/// sto_core::stats::label(&accounts[0], "the bank's own account");
/// ```
pub fn label<T: ?Sized>(object: &T, name: impl Into<String>) {
    let (place, name) = ((ptr::from_ref(object).addr(), size_of_val(object).max(1)), name.into());
    LABELS.write().insert(place, name);
}

/// The object that a read or an item belongs to, as far as the user is concerned.
#[derive(Clone, Copy)]
pub(crate) struct Subject {
    pub(crate) address: usize,
    pub(crate) type_name: fn() -> &'static str,
}

impl Subject {
    #[inline(always)]
    pub(crate) fn of<S: ?Sized>(object: &S) -> Self {
        Self { address: ptr::from_ref(object).addr(), type_name: type_name::<S> }
    }

    pub(crate) fn name(self) -> String {
        let labels = LABELS.read();
        let around = labels.range(..=(self.address, usize::MAX));
        let around = around.filter(|((start, size), _)| self.address - start < *size);
        match around.min_by_key(|((_, size), _)| *size) {
            Some((_, label)) => label.clone(),
            None => without_paths((self.type_name)()),
        }
    }
}

/// Turns `a::B<c::D>` into `B<D>`.
fn without_paths(type_name: &str) -> String {
    let is_punctuation = |c: char| !(c.is_alphanumeric() || c == '_' || c == ':');
    let paths = type_name.split_inclusive(is_punctuation);
    paths.map(|path| path.rsplit("::").next().unwrap_or(path)).collect()
}
