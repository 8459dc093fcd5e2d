//! One chain of checks on the pieces that begin at one place, with full backtracking.
//!
//! A check that wants data gets all that there is. A check that wants data to be absent gets only
//! the shortest piece that holds what has matched so far. So no way of cutting can match more.

use std::ops::Range;

use smallvec::SmallVec;

use super::Answer::{self, No, Unknown, Yes};
use super::number::{self, Reading};
use super::regex::GaveUp;
use super::{Checks, Loose, Regex, Subject, find};
use crate::rules::{Check, Content, Encoding, Interval, JumpOrigin, NumberAt, Pcre, Value};

/// The price of a check, and of the bytes that it searches, in rough processor cycles.
const CHECK_COST: i64 = 30;
const REGEX_COST: i64 = 150;
const BYTES_A_CYCLE: usize = 4;
/// Deeper rules are not followed, so that the stack stays small.
const DEEPEST: usize = 256;

#[derive(Clone, Copy)]
pub enum Start {
    At(usize),
    /// At this index or at any later one.
    After(usize),
}

#[derive(Clone, Copy)]
struct State {
    /// `None` if it may be anywhere.
    cursor: Option<usize>,
    /// The piece goes at least this far.
    reach: usize,
    /// Bit `n` is set if variable `n` is known.
    known: u8,
    variables: [i64; 8],
}

/// What a search has shown, kept so that the next piece need not search again.
#[derive(Clone, Copy)]
struct Memo {
    searched_from: usize,
    found: Option<usize>,
}

pub struct Walk<'a> {
    section: &'a Checks,
    subject: Subject<'a>,
    /// The subject's own. That in `subject` is moved up for each piece, to its shortest end.
    loose: Option<Loose>,
    credit: &'a mut i64,
    /// The piece's first byte, if that is known, and the earliest that it can be.
    start: Option<usize>,
    floor: usize,
    chain: Range<usize>,
    first_match: usize,
    memos: SmallVec<[Option<Memo>; 8]>,
    /// For each content without an end to its window: from this index on, and with at least this
    /// reach, the rest of the chain has failed on every occurrence. It keeps backtracking linear.
    dead_ends: SmallVec<[Option<(usize, usize)>; 8]>,
}

impl<'a> Walk<'a> {
    pub fn new(section: &'a Checks, subject: Subject<'a>, credit: &'a mut i64) -> Self {
        let memos = SmallVec::from_elem(None, section.checks.len());
        Self {
            section,
            subject,
            loose: subject.loose,
            credit,
            start: None,
            floor: 0,
            chain: 0..0,
            first_match: 0,
            memos,
            dead_ends: SmallVec::new(),
        }
    }

    pub fn chain(&mut self, checks: Range<usize>, start: Start) -> Answer {
        (self.start, self.floor) = match start {
            Start::At(start) => (Some(start), start),
            Start::After(floor) => (None, floor),
        };
        self.subject.loose = self
            .loose
            .map(|loose| Loose { from: loose.from.max(self.floor + loose.shortest), ..loose });
        self.dead_ends.clear();
        (self.chain, self.first_match) = (checks, self.floor);
        let reach = (self.floor + 1).min(self.subject.bytes.len());
        self.check(
            self.chain.start,
            State { cursor: self.start, reach, known: 0, variables: [0; 8] },
        )
    }

    /// The next place of the content at this index, from `from` on.
    pub fn next_place(&mut self, index: usize, content: &Content, from: usize) -> Option<usize> {
        self.search(index, content, from..self.subject.bytes.len())
    }

    /// Where the chain that just held made its first match.
    pub fn first_match(&self) -> usize {
        self.first_match
    }

    fn check(&mut self, index: usize, state: State) -> Answer {
        if index == self.chain.end {
            return Yes;
        }
        *self.credit -= CHECK_COST;
        if *self.credit < 0 || index - self.chain.start > DEEPEST {
            return Unknown;
        }
        let lost = State { cursor: None, ..state };
        let section = self.section;
        match &section.checks[index] {
            Check::Content(content) if content.negated => {
                let absent = self.is_absent(content, &state);
                self.check_if(absent, index, state)
            }
            Check::Content(content) => self.content(index, content, state),
            Check::Pcre(pcre) => match section.regex(index) {
                Some(regex) => self.pcre(index, pcre, regex, state).unwrap_or(Unknown),
                None => self.check(index + 1, if pcre.negated { state } else { lost }),
            },
            Check::ByteTest(test) => {
                self.each_reading(&test.number, state, |walk, reading, state| {
                    let compared =
                        reading.zip(state.value(test.operand)).filter(|&(_, operand)| operand >= 0);
                    let holds = compared.is_none_or(|((value, _), operand)| {
                        number::compare(test.operator, value, operand as u64) != test.negated
                    });
                    walk.check_if(holds, index, state)
                })
            }
            Check::ByteJump(jump) => {
                self.each_reading(&jump.number, state, |walk, reading, state| {
                    let target = reading.and_then(|(value, end)| {
                        let origin = match jump.from {
                            JumpOrigin::AfterNumber => end,
                            JumpOrigin::Beginning => walk.start?,
                            JumpOrigin::End => walk.certain_end(&state)?,
                        };
                        let distance =
                            number::scale(value, jump.multiplier, if jump.align { 4 } else { 1 })?;
                        let distance = distance.saturating_add(state.value(jump.post_offset)?);
                        // A jump to before the piece lands on its start.
                        (distance >= 0 || walk.start.is_some())
                            .then(|| walk.place(origin, distance))
                    });
                    let is_inside = target.is_none_or(|target| target <= walk.subject.bytes.len());
                    walk.check_if(is_inside, index, State { cursor: target, ..state })
                })
            }
            Check::ByteExtract(extract) => {
                self.each_reading(&extract.number, state, |walk, reading, state| {
                    let scale =
                        |(value, _)| number::scale(value, extract.multiplier, extract.align.into());
                    let value = reading.and_then(scale).filter(|&value| value < i32::MAX.into());
                    let cursor = reading.map(|(_, end)| end);
                    walk.check(index + 1, State { cursor, ..state.with(extract.variable, value) })
                })
            }
            &Check::DataAt { index: at, relative, negated } => {
                let place =
                    self.base(relative, &state).zip(state.value(at)).filter(|&(_, at)| at >= 0);
                let holds =
                    place.map(|(base, at)| self.place(base, at)).is_none_or(
                        |place| match negated {
                            true => place >= self.subject.earliest_end(state.reach),
                            false => place < self.subject.bytes.len(),
                        },
                    );
                self.check_if(holds, index, state)
            }
            &Check::Length { interval, relative } => {
                let holds = self
                    .base(relative, &state)
                    .is_none_or(|base| self.has_length(base, interval, &state));
                self.check_if(holds, index, state)
            }
            Check::Unknown => self.check(index + 1, lost),
        }
    }

    /// Goes on to the check after `index` if this one holds.
    fn check_if(&mut self, holds: bool, index: usize, state: State) -> Answer {
        if holds { self.check(index + 1, state) } else { No }
    }

    fn base(&self, relative: bool, state: &State) -> Option<usize> {
        if relative { state.cursor } else { self.start }
    }

    fn place(&self, base: usize, offset: i64) -> usize {
        (base as i64).saturating_add(offset).max(self.floor as i64) as usize
    }

    fn certain_end(&self, state: &State) -> Option<usize> {
        Some(self.subject.earliest_end(state.reach)).filter(|&end| end == self.subject.bytes.len())
    }

    /// Where a content may lie, or `None` if that is not known.
    fn window(&self, content: &Content, state: &State) -> Option<Range<usize>> {
        let (base, skip) = (self.base(content.relative, state)?, state.value(content.skip)?);
        let end = match content.span {
            Some(span) => self.place(base, skip.saturating_add(state.value(span)?)),
            None => usize::MAX,
        };
        Some(self.place(base, skip)..end.min(self.subject.bytes.len()))
    }

    /// Snort miscounts a window that it carries on into the next piece. It may then lie a byte later,
    /// or earlier by up to the content's length.
    fn with_slack(&self, window: Range<usize>, content: &Content, state: &State) -> Range<usize> {
        let (length, slack) = (self.subject.bytes.len(), content.bytes.len());
        let cut = self.subject.earliest_end(state.reach);
        if !self.section.is_followed || cut >= window.start.saturating_add(slack).min(length) {
            return window;
        }
        window.start.saturating_sub(slack).max(cut).min(window.start)..length.min(window.end + 1)
    }

    fn is_absent(&mut self, content: &Content, state: &State) -> bool {
        // Before the cursor may be before the piece, if its start is not known.
        let is_inside = self.start.is_some() || matches!(content.skip, Value::Number(0..));
        let Some(window) = self.window(content, state).filter(|_| is_inside) else { return true };
        let end = self.subject.earliest_end(state.reach);
        let haystack =
            self.subject.bytes.get(window.start..window.end.min(end)).unwrap_or_default();
        *self.credit -= (haystack.len() / BYTES_A_CYCLE) as i64;
        find(haystack, &content.bytes, content.nocase).is_none_or(|found| {
            let ends_piece =
                window.start + found + content.bytes.len() == end && window.start == self.floor;
            content.at_end && !(ends_piece && self.certain_end(state).is_some())
        })
    }

    fn content(&mut self, index: usize, content: &Content, state: State) -> Answer {
        let window = self.window(content, &state).map(|it| self.with_slack(it, content, &state));
        let mut window = window.unwrap_or(self.floor..self.subject.bytes.len());
        let (depth, from) = (index - self.chain.start, window.start);
        let is_open = depth > 0 && window.end == self.subject.bytes.len() && state.known == 0;
        let dead_end = self
            .dead_ends
            .get(depth)
            .copied()
            .flatten()
            .filter(|&(_, reach)| is_open && reach <= state.reach);
        let dead_from = dead_end.map_or(usize::MAX, |(from, _)| from);
        while window.start < dead_from
            && let Some(found) =
                self.search(index, content, window.clone()).filter(|&found| found < dead_from)
        {
            let end = found + content.bytes.len();
            let answer = match content.at_end && self.subject.earliest_end(end) != end {
                true => No,
                false => self.check(
                    index + 1,
                    State { cursor: Some(end), reach: state.reach.max(end), ..state },
                ),
            };
            if index == self.chain.start {
                self.first_match = found;
            }
            if answer != No {
                return answer;
            }
            window.start = found + 1;
        }
        if is_open && from < dead_from {
            self.dead_ends.resize(self.dead_ends.len().max(depth + 1), None);
            self.dead_ends[depth] = Some((from, state.reach));
        }
        No
    }

    fn search(&mut self, index: usize, content: &Content, window: Range<usize>) -> Option<usize> {
        let is_open = window.end == self.subject.bytes.len();
        if let Some(Memo { searched_from, found }) = self.memos[index].filter(|_| is_open)
            && (searched_from..=found.unwrap_or(usize::MAX)).contains(&window.start)
        {
            return found;
        }
        let haystack = self.subject.bytes.get(window.clone())?;
        let found = find(haystack, &content.bytes, content.nocase);
        *self.credit -= (found.unwrap_or(haystack.len()) / BYTES_A_CYCLE) as i64;
        let found = found.map(|offset| window.start + offset);
        if is_open {
            self.memos[index] = Some(Memo { searched_from: window.start, found });
        }
        found
    }

    fn pcre(
        &mut self,
        index: usize,
        pcre: &Pcre,
        regex: &Regex,
        state: State,
    ) -> Result<Answer, GaveUp> {
        let Subject { bytes, .. } = self.subject;
        let known_base = self.base(pcre.relative, &state);
        let base = known_base.unwrap_or(self.floor);
        let first_end = self.subject.earliest_end(state.reach.max(base));
        let every_end_matters = regex.minds_end && first_end < bytes.len();
        let out_of_reach = known_base.is_none() && (regex.minds_start || pcre.negated)
            || every_end_matters && (pcre.negated || self.subject.is_loose());
        if out_of_reach {
            return Ok(self.check(
                index + 1,
                if pcre.negated { state } else { State { cursor: None, ..state } },
            ));
        }
        if pcre.negated {
            let mut search =
                |end: usize| self.run(|| regex.find(&bytes[base..end], 0), regex, end - base);
            let absent = match (search(first_end), pcre.match_limit) {
                (found, None) => found?.is_none(),
                // The IDS may also run out of steps on a longer piece.
                (Ok(Some(_)), Some(_)) => first_end < bytes.len() && search(bytes.len()).is_err(),
                (_, Some(_)) => true,
            };
            return Ok(self.check_if(absent, index, state));
        }

        for end in self.subject.ends(if every_end_matters { first_end } else { bytes.len() }) {
            let mut from = base;
            while let Some(found) = self.next_match(index, regex, base..end, from)? {
                // On a shorter piece a greedy match may end sooner, and so may one from a later base.
                let is_certain = known_base.is_some()
                    && (every_end_matters
                        || self.subject.earliest_end(found.start + 1) >= found.end);
                let cursor = is_certain.then_some(found.end);
                let answer = self.check(
                    index + 1,
                    State { cursor, reach: state.reach.max(found.start), ..state },
                );
                if answer != No {
                    return Ok(answer);
                }
                from = found.start + 1;
            }
        }
        Ok(No)
    }

    /// The first match in the piece that begins at or after `from`.
    fn next_match(
        &mut self,
        index: usize,
        regex: &Regex,
        piece: Range<usize>,
        from: usize,
    ) -> Result<Option<Range<usize>>, GaveUp> {
        let Some(bytes) = self.subject.bytes.get(piece.clone()).filter(|_| from <= piece.end)
        else {
            return Ok(None);
        };
        let is_open =
            piece.end == self.subject.bytes.len() && from == piece.start && !regex.looks_behind;
        let none_further_on =
            is_open && self.memos[index].is_some_and(|memo| memo.searched_from <= from);
        let found = match (none_further_on, regex.minds_start) {
            (true, false) => None,
            (true, true) => self.run(|| regex.find_at_start(bytes), regex, 0)?,
            (false, _) => {
                self.run(|| regex.find(bytes, from - piece.start), regex, piece.end - from)?
            }
        };
        if is_open && found.is_none() && !none_further_on {
            self.memos[index] = Some(Memo { searched_from: from, found: None });
        }
        Ok(found.map(|found| piece.start + found.start..piece.start + found.end))
    }

    /// Runs a search over this many bytes, and pays for it.
    fn run(
        &mut self,
        search: impl FnOnce() -> Result<Option<Range<usize>>, GaveUp>,
        regex: &Regex,
        length: usize,
    ) -> Result<Option<Range<usize>>, GaveUp> {
        *self.credit -=
            REGEX_COST + if regex.is_anchored { 0 } else { (length / BYTES_A_CYCLE) as i64 };
        if *self.credit < 0 { Err(GaveUp) } else { search() }
    }

    /// Tries each way to read the number. `then` gets its value and the index after it.
    fn each_reading(
        &mut self,
        number: &NumberAt,
        state: State,
        mut then: impl FnMut(&mut Self, Reading, State) -> Answer,
    ) -> Answer {
        let Some((base, offset)) =
            self.base(number.relative, &state).zip(state.value(number.offset))
        else {
            return then(self, None, state);
        };
        let at = (base as i64).saturating_add(offset);
        let Some(bytes) = self.subject.bytes.get(at as usize..).filter(|_| at >= self.floor as i64)
        else {
            // Suricata counts a negative offset that is not relative from the buffer's end.
            return if offset < 0 && !number.relative { then(self, None, state) } else { No };
        };
        let mut answers = number::readings(number, bytes).into_iter().map(|reading| {
            let reading = reading.map(|(value, length)| (value, at as usize + length));
            // Digits that a cut would shorten make another number.
            let reading = reading.filter(|&(_, end)| {
                !matches!(number.encoding, Encoding::Text(_))
                    || self.subject.earliest_end(at as usize + 1) >= end
            });
            then(
                self,
                reading,
                State {
                    reach: reading.map_or(state.reach, |(_, end)| end.max(state.reach)),
                    ..state
                },
            )
        });
        answers.find(|&answer| answer != No).unwrap_or(No)
    }

    fn has_length(&self, base: usize, interval: Interval, state: &State) -> bool {
        let length =
            |from: usize| (self.subject.earliest_end(from.max(base)).saturating_sub(base)) as u64;
        let wanted = base.saturating_add(usize::try_from(interval.low).unwrap_or(usize::MAX));
        let lengths = [state.reach, wanted.max(state.reach), self.subject.bytes.len()].map(length);
        lengths.iter().any(|&length| interval.contains(length))
    }
}

impl State {
    fn value(&self, value: Value) -> Option<i64> {
        match value {
            Value::Number(number) => Some(number),
            Value::Variable(n) => {
                self.variables.get(usize::from(n)).copied().filter(|_| self.known >> n & 1 == 1)
            }
        }
    }

    fn with(mut self, variable: u8, value: Option<i64>) -> Self {
        if let Some(slot) = self.variables.get_mut(usize::from(variable)) {
            *slot = value.unwrap_or(0);
            self.known = self.known & !(1 << variable) | u8::from(value.is_some()) << variable;
        }
        self
    }
}
