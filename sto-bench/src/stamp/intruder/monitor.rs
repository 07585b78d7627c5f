//! The workers' loop of capture, reassembly and detection.

use sto_types::TxResult;

use super::store::{Content, Decoder, Finished, Flow, Fragment};
use super::traffic::{Traffic, signatures};
use crate::harness::{Context, Result, Timing};
use crate::stamp::memory::{Memory, Session};

/// A reassembled flow, and what the detector made of it.
#[derive(Clone)]
pub(super) struct Report {
    pub(super) flow: Flow,
    pub(super) attack: bool,
}

pub(super) fn monitor<M: Memory>(
    context: &Context,
    memory: &M,
    traffic: &Traffic,
) -> Result<(Timing, Vec<Report>)>
where
    for<'tx> M::Data<'tx>: Decoder<M::Tx<'tx>>,
{
    let signatures = signatures();
    let (timing, reports) = context.run(|worker| {
        let mut session = Session::new(memory, worker);
        let (mut reports, mut lowered) = (Vec::new(), String::new());
        while let Some(packet) = session.transact(|mut decoder, tx| decoder.next_packet(tx)) {
            session.transact(|decoder, tx| reassemble(decoder, tx, traffic, packet, M::LOCKS));
            if let Some(Finished { id, content }) =
                session.transact(|mut decoder, tx| decoder.next_flow(tx))
            {
                let text = match content {
                    Content::Text(text) => text,
                    Content::Fragments(mut fragments) => {
                        fragments.sort_unstable();
                        join(traffic, &fragments)
                    }
                };
                let flow = Flow { id, text };
                lowered.clone_from(&flow.text);
                lowered.make_ascii_lowercase();
                let attack = signatures.iter().any(|signature| lowered.contains(signature));
                reports.push(Report { flow, attack });
            }
        }
        reports
    })?;
    Ok((timing, reports.into_iter().flatten().collect()))
}

fn join(traffic: &Traffic, fragments: &[Fragment]) -> String {
    fragments.iter().map(|fragment| traffic.payload(fragment.packet as usize)).collect()
}

/// Files a packet under its flow, and queues the flow if that completes it. The text is joined here,
/// as in STAMP, unless that would be under a lock.
fn reassemble<Tx>(
    mut decoder: impl Decoder<Tx>,
    tx: &Tx,
    traffic: &Traffic,
    index: u32,
    locked: bool,
) -> TxResult<()> {
    let packet = &traffic.packets[index as usize];
    let fragment = Fragment { place: packet.fragment, packet: index };
    let content = if packet.fragments == 1 {
        Content::Text(traffic.payload(index as usize).to_owned())
    } else if decoder.file(tx, packet.flow, fragment)? == packet.fragments as usize {
        let fragments = decoder.take(tx, packet.flow)?;
        if locked {
            Content::Fragments(fragments)
        } else {
            Content::Text(join(traffic, &fragments))
        }
    } else {
        return Ok(());
    };
    decoder.finish(tx, Finished { id: packet.flow, content })
}
