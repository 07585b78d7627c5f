//! The sequencer's phases and their transactions.

use std::sync::OnceLock;

use parking_lot::Mutex;
use sto_types::TxResult;

use super::sample::Segments;
use super::store::{Assembly, Field};
use crate::harness::{Context, Result, Timing, Worker};
use crate::stamp::memory::{Memory, Session};

/// Segments that one transaction adds to the set.
const CHUNK: usize = 12;

pub(super) struct Rebuilt {
    pub(super) unique: usize,
    /// The stretches that could not be joined further. A sound run leaves one.
    pub(super) chains: Vec<Vec<u8>>,
}

/// The end of piece `from` overlaps the start of piece `to`.
#[derive(Clone, Copy)]
struct Link {
    from: u32,
    to: u32,
    overlap: usize,
}

fn mix(hash: u64, word: u64) -> u64 {
    let wide = u128::from(hash ^ word) * 0x9e37_79b9_7f4a_7c15;
    wide as u64 ^ (wide >> 64) as u64
}

pub(super) fn hash_segment(letters: &[u8]) -> u64 {
    let (words, rest) = letters.as_chunks();
    let words = words.iter().map(|&word| u64::from_le_bytes(word));
    words.chain(rest.iter().map(|&letter| letter.into())).fold(0, mix)
}

/// The hashes of each prefix of `letters`, shortest first.
fn prefix_hashes(letters: &[u8]) -> impl Iterator<Item = u64> {
    letters.iter().scan(0, |hash, &letter| {
        *hash = mix(*hash, letter.into());
        Some(*hash)
    })
}

pub(super) fn sequence<M: Memory>(
    context: &Context,
    memory: &M,
    segments: &Segments,
) -> Result<(Timing, Rebuilt)>
where
    for<'tx> M::Data<'tx>: Assembly<M::Tx<'tx>>,
{
    let (found, pieces, links) = (Mutex::new(Vec::new()), OnceLock::new(), Mutex::new(Vec::new()));
    let (timing, outputs) = context.run(|worker| {
        let mut session = Session::new(memory, worker);
        let unique = deduplicate(&mut session, worker, segments);
        found.lock().extend(unique);
        worker.barrier();

        // The unique segments are the pieces, known from here on by their place in this list.
        let pieces: &Vec<&[u8]> = pieces.get_or_init(|| found.lock().clone());
        // Falling numbers put each piece near the front of its sorted bucket.
        let own = (worker.index() as u32..pieces.len() as u32).step_by(worker.threads());
        let mut ends: Vec<u32> = own.rev().collect();
        for &piece in &ends {
            for (last, hash) in prefix_hashes(pieces[piece as usize]).enumerate() {
                session.transact(|mut assembly, tx| assembly.index(tx, last + 1, hash, piece));
            }
        }

        let (mut joined, mut candidates) = (Vec::new(), Vec::new());
        for overlap in (1..segments.length).rev() {
            worker.barrier();
            ends.retain(|&from| {
                let link = extend(&mut session, pieces, from, overlap, &mut candidates);
                joined.extend(link);
                link.is_none()
            });
        }
        links.lock().extend(joined);
        worker
            .barrier()
            .then(|| Rebuilt { unique: pieces.len(), chains: spell(pieces, &links.lock()) })
    })?;
    let rebuilt = outputs.into_iter().flatten().next();
    Ok((timing, rebuilt.expect("one worker leads the last barrier")))
}

/// Adds this worker's share of the segments to the set, and returns those that were new.
fn deduplicate<'a, M: Memory>(
    session: &mut Session<'_, M>,
    worker: &Worker,
    segments: &'a Segments,
) -> Vec<&'a [u8]>
where
    for<'tx> M::Data<'tx>: Assembly<M::Tx<'tx>>,
{
    let share = worker.share(segments.len());
    let (mut unique, mut chunk) = (Vec::new(), Vec::with_capacity(CHUNK));
    for first in share.clone().step_by(CHUNK) {
        let letters = (first..share.end.min(first + CHUNK)).map(|index| segments.get(index));
        chunk.clear();
        chunk.extend(letters.map(|letters| (hash_segment(letters), letters)));
        let before = unique.len();
        session.transact(|mut assembly, tx| {
            unique.truncate(before);
            for &(hash, letters) in &chunk {
                if assembly.insert_segment(tx, hash, letters)? {
                    unique.push(letters);
                }
            }
            Ok(())
        });
    }
    unique
}

/// Joins piece `from` to a piece that starts with its last `overlap` letters, if one is free.
fn extend<M: Memory>(
    session: &mut Session<'_, M>,
    pieces: &[&[u8]],
    from: u32,
    overlap: usize,
    candidates: &mut Vec<u32>,
) -> Option<Link>
where
    for<'tx> M::Data<'tx>: Assembly<M::Tx<'tx>>,
{
    let letters = pieces[from as usize];
    let suffix = &letters[letters.len() - overlap..];
    let hash = prefix_hashes(suffix).last()?;
    session.transact(|mut assembly, tx| {
        candidates.clear();
        assembly.candidates(tx, overlap, hash, candidates)
    });
    let to = candidates.iter().copied().find(|&to| {
        pieces[to as usize].starts_with(suffix)
            && session.transact(|assembly, tx| join(assembly, tx, from, to))
    })?;
    Some(Link { from, to, overlap })
}

/// Joins the chain that ends in `from` to the one that starts with `to`, unless `to` no longer
/// starts a chain or the two are the same chain.
fn join<Tx>(mut assembly: impl Assembly<Tx>, tx: &Tx, from: u32, to: u32) -> TxResult<bool> {
    if assembly.get(tx, to, Field::Previous)? != to {
        return Ok(false);
    }
    let first = assembly.get(tx, from, Field::First)?;
    if first == to {
        return Ok(false);
    }
    let last = assembly.get(tx, to, Field::Last)?;
    assembly.set(tx, to, Field::Previous, from)?;
    assembly.set(tx, last, Field::First, first)?;
    assembly.set(tx, first, Field::Last, last)?;
    Ok(true)
}

/// Spells out each chain. It takes each link once, so it ends even if a faulty run made a loop.
fn spell(pieces: &[&[u8]], links: &[Link]) -> Vec<Vec<u8>> {
    let (mut next, mut starts) = (vec![None; pieces.len()], vec![true; pieces.len()]);
    for link in links {
        next[link.from as usize] = Some(link);
        starts[link.to as usize] = false;
    }
    let chain = |mut piece: usize| {
        let mut letters = pieces[piece].to_vec();
        while let Some(link) = next[piece].take() {
            piece = link.to as usize;
            letters.extend_from_slice(&pieces[piece][link.overlap..]);
        }
        letters
    };
    (0..pieces.len()).filter(|&piece| starts[piece]).map(chain).collect()
}
