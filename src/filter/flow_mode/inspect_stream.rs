//! Which rules are tried on which bytes of one direction of a connection, and where they match.

use std::ops::Range;

use super::confirm::{self, subject_of};
use super::inspect::Inspector;
use super::matches::{MatchState, Place};
use super::route::{DirectionRules, Route};
use super::scanner::Woken;
use crate::exact::Subject;
use crate::filter::Why;
use crate::filter::ruleset::RuleIndex;
use crate::flow::Side;
use crate::protocol::{Kind, Message, SegmentedBuffer};

/// One direction, with what applies to it and what has been found in it.
pub struct StreamInspection<'a> {
    pub inspector: &'a mut Inspector,
    pub direction: &'a DirectionRules,
    pub state: &'a mut MatchState,
    /// Whether to take all that is unscanned, or only what has grown enough.
    pub takes_all: bool,
}

/// How an index into some bytes becomes a position in the stream.
type Positions<'a> = &'a dyn Fn(usize) -> u64;

impl StreamInspection<'_> {
    #[inline]
    pub fn run(&mut self, side: &mut Side) -> Result<(), Why> {
        if !side.messages.is_empty() {
            let mut messages = std::mem::take(&mut side.messages);
            let inspected = messages.iter_mut().try_for_each(|message| self.message(message, side));
            messages.retain(|message| !message.is_complete);
            side.messages = messages;
            inspected?;
        }
        if !self.is_due(side.text()) {
            return Ok(());
        }
        self.raw_stream(side)?;
        if side.bodies.has_unscanned() {
            self.seams(side);
        }
        Ok(())
    }

    #[inline]
    fn is_due(&self, text: &SegmentedBuffer) -> bool {
        if self.takes_all { text.has_unscanned() } else { text.is_ripe() }
    }

    fn raw_stream(&mut self, side: &mut Side) -> Result<(), Why> {
        let (direction, mut subject) = (self.direction, subject_of(side.text()));
        let mut route = &direction.route;
        let needs_all =
            self.state.candidates(direction.from).is_some_and(|it| !it.for_stream.is_empty());
        if let Some(hidden) = direction.hidden.as_ref().filter(|_| !needs_all) {
            (route, subject.bytes) = (&hidden.raw, &subject.bytes[..side.raw_length()]);
        }
        let known = side.text().inspected();
        if known < subject.bytes.len() {
            self.raw(route, subject, known, false, &|index| side.position_at(index))?;
        }
        side.text_mut().mark_inspected();
        Ok(())
    }

    fn message(&mut self, message: &mut Message, side: &mut Side) -> Result<(), Why> {
        let is_raw_too = self.inspector.reading().profile.matching.raw_rules_see_bodies
            && message.kind != Kind::File
            && !message.body.is_empty();
        let is_new = !message.views_are_inspected;
        if is_new && self.direction.hidden.is_some() && self.direction.route.has_head_rules {
            self.raw_head(message, side)?;
        }
        if is_new
            || self.is_due(&message.body)
            || message.is_complete && message.body.has_unscanned()
        {
            self.inspector.wake_on_message(self.direction, message)?;
            let positions = body_positions(message, side.end());
            if self.confirm_message(message, &positions) {
                side.text_mut().reopen(0);
            }
            if is_raw_too {
                let route =
                    self.direction.hidden.as_ref().map_or(&self.direction.route, |it| &it.bodies);
                self.raw(
                    route,
                    subject_of(&message.body),
                    message.body.inspected(),
                    true,
                    &positions,
                )?;
            }
            // The head's verdict is final, so only the rules that look at the body are tried again.
            message
                .candidates
                .retain(|&index| self.inspector.rules.rules[index as usize].reads_body());
            message.body.mark_inspected();
        }
        if is_raw_too && self.followed_through_bodies().next().is_some() {
            message.join_body_to(&mut side.bodies);
        } else if is_raw_too {
            message.join_end_of_body_to(&mut side.bodies);
        }
        Ok(())
    }

    /// Returns whether it passed a new rule on to the stream.
    fn confirm_message(&mut self, message: &Message, positions: Positions) -> bool {
        if message.candidates.is_empty() {
            return false;
        }
        let (rules, from) = (self.inspector.rules.clone(), self.direction.from);
        let mut has_passed_on = false;
        for &index in &message.candidates {
            let (rule, scanner) = (&rules.rules[index as usize], &mut self.inspector.scanner);
            let holds = |credit: &mut i64| confirm::message(rule, message, None, credit);
            let Some(reason) =
                (!self.state.is_waiting(index)).then(|| scanner.judge(holds)).flatten()
            else {
                continue;
            };
            // Beside a head, Snort's raw payload is empty.
            let on_empty = |credit: &mut i64| confirm::payload(rule, Subject::default(), credit);
            if rule.payload_parts.is_empty()
                || !rule.payload_is_body && scanner.judge(on_empty).is_some()
            {
                let place = || match rule.reads_body() && !message.body.is_empty() {
                    _ if rule.is_partial => Place::Onward { from, position: message.head.start },
                    _ if message.head.is_empty() && message.kind != Kind::File => Place::Anywhere,
                    false => Place::range(from, message.head.clone()),
                    true if message.unescaped_body.is_some() => {
                        Place::range(from, positions(0)..positions(message.body.len()))
                    }
                    true => {
                        let holds = |body: Subject, credit: &mut i64| {
                            confirm::message(rule, message, Some(body), credit)
                        };
                        place_of(from, confirm::locate(subject_of(&message.body), holds), positions)
                    }
                };
                self.state.record(index, &rules, reason, place, &mut self.inspector.found);
                continue;
            }
            let is_on_body = rule.payload_is_body && message.kind != Kind::File;
            if is_on_body && !message.body.is_empty() {
                self.confirm_raw(index, subject_of(&message.body), positions);
            }
            if is_on_body && (message.body.is_empty() || !rule.may_span_pieces()) {
                continue;
            }
            let lists = self.state.candidates_mut(from);
            add(&mut lists.for_bodies, index);
            has_passed_on |= !is_on_body && add(&mut lists.for_stream, index);
        }
        has_passed_on
    }

    /// Tries the few rules for raw payloads that see a head which is hidden from the others.
    fn raw_head(&mut self, message: &Message, side: &Side) -> Result<(), Why> {
        let [start, end] =
            [message.head.start, message.head.end].map(|position| side.index_of(position));
        let cuts = side.text().cuts().iter().rev().take_while(|&&cut| cut as usize > start);
        let mut cuts: Vec<u32> = cuts.map(|&cut| cut - start as u32).collect();
        cuts.reverse();
        let subject = Subject { bytes: &side.text().bytes()[start..end], cuts: &cuts, loose: None };
        self.wake(&self.direction.route, subject, 0)?;
        for index in std::mem::take(&mut self.inspector.candidates) {
            if self.inspector.rules.rules[index as usize].sees_raw_heads {
                self.confirm_raw(index, subject, &|index| side.position_at(start + index));
            }
        }
        Ok(())
    }

    /// The candidates that Snort may follow from one body into the next.
    fn followed_through_bodies(&self) -> impl Iterator<Item = RuleIndex> {
        let lists = self.state.candidates(self.direction.from).into_iter();
        let candidates = lists.flat_map(|it| it.bodies.iter().chain(it.for_bodies.iter().copied()));
        candidates.filter(|&index| self.inspector.rules.rules[index as usize].may_span_pieces())
    }

    /// Tries those on all bodies end to end.
    fn seams(&mut self, side: &mut Side) {
        let subject = Subject { loose: None, ..subject_of(&side.bodies) };
        // Heads lie between the bodies, so a match may begin anywhere in what is kept of the stream.
        let last_byte =
            |index: usize| side.end().saturating_sub((subject.bytes.len() - index) as u64);
        for index in Vec::from_iter(self.followed_through_bodies()) {
            self.confirm_raw(index, subject, &last_byte);
        }
        side.bodies.mark_inspected();
    }

    /// Matches the rules for raw payloads on a stream or a body, which was scanned up to `known` before.
    fn raw(
        &mut self,
        route: &Route,
        subject: Subject,
        known: usize,
        is_body: bool,
        positions: Positions,
    ) -> Result<(), Why> {
        self.wake(route, subject, known)?;
        let from = self.direction.from;
        let mut candidates = std::mem::take(&mut self.inspector.candidates);
        if !candidates.is_empty() || self.state.candidates(from).is_some() {
            let lists = self.state.candidates_mut(from);
            let (recent, passed_on) = match is_body {
                true => (&mut lists.bodies, &lists.for_bodies),
                false => (&mut lists.stream, &lists.for_stream),
            };
            candidates.drain(..).for_each(|index| _ = add(&mut recent.newer, index));
            candidates.extend(recent.iter().chain(passed_on.iter().copied()));
        }
        candidates.iter().for_each(|&index| self.confirm_raw(index, subject, positions));
        self.inspector.candidates = candidates;
        Ok(())
    }

    /// Leaves the rules that the new bytes wake in the inspector's list of candidates.
    fn wake(&mut self, route: &Route, subject: Subject, known: usize) -> Result<(), Why> {
        let Inspector { scanner, rules, candidates, .. } = &mut *self.inspector;
        candidates.clear();
        let mut woken = Woken { route, addresses: self.direction.addresses, rules: candidates };
        scanner.grant(subject.bytes.len() - known);
        route.stream_rules.iter().for_each(|&index| woken.admit(index, rules));
        route
            .stream_groups
            .iter()
            .try_for_each(|group| Ok(scanner.scan(group, subject, known, &mut woken)?))
    }

    fn confirm_raw(&mut self, index: RuleIndex, subject: Subject, positions: Positions) {
        let Inspector { scanner, rules, found, .. } = &mut *self.inspector;
        let rule = &rules.rules[index as usize];
        let holds = |subject: Subject, credit: &mut i64| confirm::payload(rule, subject, credit);
        if !self.state.is_waiting(index)
            && let Some(reason) = scanner.judge(|credit| holds(subject, credit))
        {
            let place =
                || place_of(self.direction.from, confirm::locate(subject, holds), positions);
            self.state.record(index, rules, reason, place, found);
        }
    }
}

/// Adds to a sorted list, and returns whether the rule is new there.
fn add(list: &mut Vec<RuleIndex>, index: RuleIndex) -> bool {
    list.binary_search(&index).map_err(|place| list.insert(place, index)).is_err()
}

fn place_of(from: usize, matches: [Range<usize>; 2], positions: Positions) -> Place {
    let [first, last] = matches.map(|range| positions(range.start)..positions(range.end));
    Place::Bytes { from, first, last }
}

/// For a body that is not sent as it is, these are only near. The whole message is then owed anyway.
fn body_positions(message: &Message, stream_end: u64) -> impl Fn(usize) -> u64 + use<> {
    let (head_end, end) = (message.head.end, message.body_end.unwrap_or(stream_end));
    let length = message.body.len();
    move |index| end.saturating_sub((length - index) as u64).max(head_end + u64::from(index > 0))
}
