//! From the rules' matches to the bytes that the IDS is owed.

use super::thinning::outlook_of;
use super::{Flow, Worker};
use crate::filter::flow_mode::matches::{Found, Place};
use crate::filter::{Sink, Why};
use crate::flow::Packet;
use crate::protocol::Reading;

impl Flow {
    /// Owes the IDS what the rules have found. Returns why to send it at once.
    pub(super) fn act_on_matches(
        &mut self,
        packet: Option<Packet>,
        worker: &mut Worker<impl Sink>,
    ) -> Result<Option<Why>, Why> {
        if worker.inspector.found.is_empty() {
            return Ok(None);
        }
        let found: Vec<Found> = worker.inspector.found.drain(..).collect();
        for Found { rule, why, .. } in found.iter().filter(|found| found.is_alert) {
            let rule = &worker.inspector.rules.rules[*rule as usize];
            rule.tag.into_iter().for_each(|tag| worker.tags.add(tag, &self.key, *why, worker.now));
        }
        if self.obstacle(worker.inspector).is_some() {
            return found
                .iter()
                .find(|found| found.is_alert)
                .map_or(Ok(None), |found| Err(found.why));
        }
        let mut alert = None;
        for Found { why, is_alert, place, .. } in found {
            if self.owe(place, packet, worker.inspector.reading()) && alert.is_none() {
                alert = is_alert.then_some(why);
                self.why = if is_alert || !self.thinning.has_alerted { why } else { self.why };
            }
            self.thinning.has_alerted |= is_alert;
        }
        Ok(alert)
    }

    /// Returns whether the IDS has yet to get some of it.
    fn owe(&mut self, place: Place, packet: Option<Packet>, reading: &Reading) -> bool {
        let Some(connection) = self.connection.as_deref() else { return true };
        let outlook = outlook_of(connection, reading, &self.thinning);
        match place {
            Place::Packet => {
                packet.into_iter().for_each(|it| self.backlog.owe_packet(&it, connection))
            }
            Place::Bytes { from, first, last } => {
                let range = first.start.min(last.start)..first.end.max(last.end);
                [first, last]
                    .into_iter()
                    .for_each(|it| self.backlog.keep_together(&outlook, from, it));
                return self.backlog.owe_match(&outlook, from, range);
            }
            Place::Onward { from, position } => {
                let end = outlook.depth().unwrap_or(u64::MAX);
                self.backlog.owe(from, position..end);
                self.backlog.owe(1 - from, 0..end);
            }
            Place::Anywhere => self.owe_all(reading),
        }
        true
    }

    /// Owes all that has come, and what the IDS needs after it to match its last bytes.
    pub(super) fn owe_all(&mut self, reading: &Reading) {
        let Some(connection) = self.connection.as_deref() else { return };
        let outlook = outlook_of(connection, reading, &self.thinning);
        for (from, side) in connection.sides.iter().enumerate().filter(|(_, side)| side.has_sent())
        {
            self.backlog.owe_match(&outlook, from, side.end() - 1..side.end());
            self.backlog.owe(from, 0..side.end());
        }
    }
}
