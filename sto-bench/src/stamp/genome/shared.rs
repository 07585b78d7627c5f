//! The assembly on the `sto` engine: tables whose buckets are lists, and chains of words.

use std::sync::atomic::AtomicU32;

use sto_types::{TGeneric, TListSet, TxResult, Txn};

use super::store::{Assembly, Field, bucket, unjoined};

pub(super) struct SharedAssembly {
    segments: Vec<TListSet<Box<[u8]>>>,
    /// A table for each length of prefix.
    prefixes: Vec<Vec<TListSet<u32>>>,
    words: TGeneric,
    fields: Vec<AtomicU32>,
}

fn table<T: Default>(buckets: usize) -> Vec<T> {
    (0..buckets).map(|_| T::default()).collect()
}

fn list<T>(table: &[T], hash: u64) -> &T {
    &table[bucket(hash, table.len())]
}

impl SharedAssembly {
    pub(super) fn new(gene_length: usize, segment_length: usize) -> Self {
        Self {
            segments: table(gene_length),
            prefixes: (0..segment_length).map(|_| table(gene_length)).collect(),
            words: TGeneric::new(),
            fields: unjoined(gene_length).map(AtomicU32::new).collect(),
        }
    }
}

impl<'tx> Assembly<Txn<'tx>> for &'tx SharedAssembly {
    fn insert_segment(&mut self, tx: &Txn<'tx>, hash: u64, letters: &[u8]) -> TxResult<bool> {
        let list = list(&self.segments, hash);
        Ok(!list.contains(tx, letters)? && list.insert(tx, letters.into())?)
    }

    fn index(&mut self, tx: &Txn<'tx>, length: usize, hash: u64, piece: u32) -> TxResult<()> {
        list(&self.prefixes[length - 1], hash).insert(tx, piece).map(drop)
    }

    fn candidates(
        &mut self,
        tx: &Txn<'tx>,
        length: usize,
        hash: u64,
        pieces: &mut Vec<u32>,
    ) -> TxResult<()> {
        list(&self.prefixes[length - 1], hash)
            .iter(tx)
            .try_for_each(|piece| piece.map(|piece| pieces.push(piece)))
    }

    fn get(&mut self, tx: &Txn<'tx>, piece: u32, field: Field) -> TxResult<u32> {
        self.words.get(tx, &self.fields[field.of(piece)])
    }

    fn set(&mut self, tx: &Txn<'tx>, piece: u32, field: Field, value: u32) -> TxResult<()> {
        self.words.set(tx, &self.fields[field.of(piece)], value)
    }
}
