//! `Debug` for the datatypes. Inside a transaction it shows no contents, which might be stale.

use std::cell::Cell;
use std::fmt::{self, Debug, Formatter};

use sto_core::{TxResult, Txn, atomically, in_transaction};

/// Has `print` add the committed value to a tuple.
pub(crate) fn debug_value(
    f: &mut Formatter<'_>,
    name: &str,
    print: impl FnOnce(&mut fmt::DebugTuple<'_, '_>) -> fmt::Result,
) -> fmt::Result {
    if in_transaction() {
        f.debug_struct(name).finish_non_exhaustive()
    } else {
        print(&mut f.debug_tuple(name))
    }
}

/// Prints the values that `read` lists, or the collection's name and `{ .. }` inside a transaction.
pub(crate) fn debug_list<C>(
    f: &mut Formatter<'_>,
    name: &str,
    collection: &C,
    read: impl for<'tx> Fn(&'tx C, &Txn<'tx>) -> TxResult<Vec<&'tx dyn Debug>>,
) -> fmt::Result {
    debug(f, name, collection, read, |f, values| f.debug_list().entries(values).finish())
}

/// Like [`debug_list`], in a set's braces.
pub(crate) fn debug_set<C>(
    f: &mut Formatter<'_>,
    name: &str,
    collection: &C,
    read: impl for<'tx> Fn(&'tx C, &Txn<'tx>) -> TxResult<Vec<&'tx dyn Debug>>,
) -> fmt::Result {
    debug(f, name, collection, read, |f, values| f.debug_set().entries(values).finish())
}

/// Like [`debug_list`], for keys and values.
pub(crate) fn debug_map<C>(
    f: &mut Formatter<'_>,
    name: &str,
    collection: &C,
    read: impl for<'tx> Fn(&'tx C, &Txn<'tx>) -> TxResult<Vec<[&'tx dyn Debug; 2]>>,
) -> fmt::Result {
    let print = |f: &mut Formatter<'_>, flat: &[&dyn Debug]| {
        f.debug_map().entries(flat.as_chunks().0.iter().map(|[key, value]| (key, value))).finish()
    };
    debug(f, name, collection, |map, tx| Ok(read(map, tx)?.into_flattened()), print)
}

fn debug<C>(
    f: &mut Formatter<'_>,
    name: &str,
    collection: &C,
    read: impl for<'tx> Fn(&'tx C, &Txn<'tx>) -> TxResult<Vec<&'tx dyn Debug>>,
    print: fn(&mut Formatter<'_>, &[&dyn Debug]) -> fmt::Result,
) -> fmt::Result {
    if in_transaction() {
        return f.debug_struct(name).finish_non_exhaustive();
    }
    // Printing is left to a hook, which runs once, and where nested collections can take their turn.
    let (output, result) = (&Cell::new(Some(f)), &Cell::new(Ok(())));
    atomically(|tx| {
        let values = read(collection, tx)?;
        tx.on_commit(move || result.set(output.take().map_or(Ok(()), |f| print(f, &values))));
        Ok(())
    });
    result.get()
}
