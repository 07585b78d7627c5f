//! Generates flows, and splits them into shuffled packets.

use std::ops::Range;

use crate::stamp::twister::Twister;

/// STAMP's signatures, which are common English words. A flow that contains one, in either case,
/// is an attack.
const SIGNATURES: &str = "about after all also and any back because but can come could day even \
    first for from get give good have him how into its just know like look make most new not now \
    one only other out over people say see she some take than that their them then there these \
    they think this time two use want way well what when which who will with work would year your";

pub(super) fn signatures() -> Vec<&'static str> {
    SIGNATURES.split(' ').collect()
}

pub(super) struct Packet {
    pub(super) flow: u32,
    /// This packet's place in its flow, from 0.
    pub(super) fragment: u32,
    pub(super) fragments: u32,
    payload: Range<u32>,
}

pub(super) struct Traffic {
    text: String,
    flows: Vec<Range<u32>>,
    /// In order of arrival.
    pub(super) packets: Vec<Packet>,
}

impl Traffic {
    pub(super) fn generate(count: usize, max_length: usize, attacks: u32, seed: u64) -> Self {
        let mut twister = Twister::new(1, seed);
        let signatures = signatures();
        let (mut text, mut flows, mut packets) = (String::new(), Vec::new(), Vec::new());
        for flow in 0..count as u32 {
            let start = text.len() as u32;
            if twister.below(100) < attacks {
                text += signatures[twister.index(signatures.len())];
            } else {
                let length = 1 + twister.index(max_length);
                text.extend((0..length).map(|_| char::from(b' ' + twister.below(95) as u8)));
            }
            let end = text.len() as u32;
            let fragments = 1 + twister.below(end - start);
            let size = (end - start) / fragments;
            packets.extend((0..fragments).map(|fragment| {
                let from = start + fragment * size;
                let to = if fragment + 1 == fragments { end } else { from + size };
                Packet { flow, fragment, fragments, payload: from..to }
            }));
            flows.push(start..end);
        }
        twister.shuffle(&mut packets);
        Self { text, flows, packets }
    }

    fn slice(&self, range: &Range<u32>) -> &str {
        &self.text[range.start as usize..range.end as usize]
    }

    pub(super) fn payload(&self, packet: usize) -> &str {
        self.slice(&self.packets[packet].payload)
    }

    /// Each flow as it was sent.
    pub(super) fn flows(&self) -> impl ExactSizeIterator<Item = &str> {
        self.flows.iter().map(|range| self.slice(range))
    }
}
