//! A flow of UDP datagrams: its services, and the messages that the IDS would find in it.

use smallvec::SmallVec;

use super::decoding::decoder_among;
use crate::protocol::{
    Decoder, Findings, Input, Message, Oddity, Reading, Service, Services, check_datagram,
};

/// The IDSs tell a flow's service by its first datagram each way. This leaves a margin.
const PROBED: u8 = 4;

#[derive(Default)]
pub struct Datagrams {
    /// For each end, how many payloads have been probed.
    probed: [u8; 2],
    /// A payload has suggested a service that the ports do not.
    is_telling: bool,
    /// The IDS may have begun afresh since the last payload.
    has_restarted: bool,
    decoding: Option<Box<Decoding>>,
}

#[derive(Default)]
struct Decoding {
    decoders: SmallVec<[(Service, Box<dyn Decoder>); 1]>,
    findings: Findings,
}

impl Datagrams {
    /// Adds what the payload says to `services`, and its messages to `messages`.
    ///
    /// Returns whether the IDS needs the datagram to understand those that follow.
    #[inline]
    pub fn add(
        &mut self,
        services: &mut Services,
        payload: &[u8],
        from: usize,
        reading: &Reading,
        messages: &mut Vec<Message>,
    ) -> Result<bool, Oddity> {
        let mut is_head = false;
        if std::mem::take(&mut self.has_restarted) && services.meets(reading.watch.services) {
            self.decoding = None;
        }
        if self.probed[from] < PROBED && !payload.is_empty() {
            let found = Services::of_datagram(payload);
            let is_telling = !found.without(*services).is_empty();
            is_head = self.probed[from] == 0 || is_telling;
            self.is_telling |= is_telling;
            self.probed[from] += 1;
            *services |= found;
            reading.admit_datagrams(*services)?;
            if reading.watch.detection {
                check_datagram(payload, *services)?;
            }
        }
        let wanted = (*services | reading.assumed) & reading.decoded_datagrams;
        Ok(is_head
            | (!wanted.is_empty() && self.decode(wanted, payload, from, reading, messages)?))
    }

    pub fn is_telling(&self) -> bool {
        self.is_telling
    }

    /// The IDS may have timed the flow out, and will then tell its service anew.
    pub fn restart_detection(&mut self) {
        (self.probed, self.has_restarted) = ([0; 2], true);
    }

    pub fn footprint(&self) -> usize {
        self.decoding.as_ref().map_or(0, |decoding| {
            let decoders = decoding.decoders.iter().map(|(_, decoder)| decoder.footprint());
            size_of::<Decoding>() + decoders.sum::<usize>()
        })
    }

    pub(super) fn decode(
        &mut self,
        services: Services,
        payload: &[u8],
        from: usize,
        reading: &Reading,
        messages: &mut Vec<Message>,
    ) -> Result<bool, Oddity> {
        let Decoding { decoders, findings } = &mut **self.decoding.get_or_insert_default();
        for service in services.iter() {
            let mut input = Input { rest: payload, position: 0, cuts: &mut Vec::new() };
            let mut context = reading.context(service, from, messages, findings);
            decoder_among(decoders, service).advance(&mut input, &mut context)?;
        }
        Ok(std::mem::take(&mut findings.head_end[from]) > 0)
    }
}
