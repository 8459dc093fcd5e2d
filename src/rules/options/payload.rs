//! Sorts a rule's payload options into sections, each with one buffer and one cursor.
//!
//! In Snort 3 every buffer option starts afresh. In Snort 2 and Suricata, a content can be moved to
//! another buffer by a later option, and a relative one goes on from the last match in that buffer.

use super::content::Draft;
use crate::rules::syntax::RuleDialect;
use crate::rules::{Buffer, Check, Content, Interval, Rule, Section, Transform, Value};

#[derive(Clone, PartialEq)]
pub struct Target {
    pub buffer: Buffer,
    field: Option<String>,
    transforms: Vec<Transform>,
    /// The IDS looks at some stretch of the buffer, so only the presence of a content carries over.
    pub is_part: bool,
}

impl Target {
    pub fn whole(buffer: Buffer) -> Self {
        Self { buffer, field: None, transforms: Vec::new(), is_part: false }
    }

    pub fn part_of(buffer: Buffer) -> Self {
        Self { is_part: true, ..Self::whole(buffer) }
    }

    pub fn field(name: &str) -> Self {
        Self { field: Some(name.to_ascii_lowercase()), ..Self::whole(Buffer::HttpField) }
    }
}

/// A section in the making.
struct Place {
    target: Target,
    /// Opened by an option before its checks, rather than named by each of them.
    is_sticky: bool,
}

enum Step {
    Content(Draft),
    Check(Check),
    /// The IDSs disagree on where the cursor is.
    LoseCursor,
}

struct Item {
    place: usize,
    step: Step,
}

/// The place of the options that name no buffer.
const DEFAULT: usize = 0;
/// The place of a variable whose value is not known.
const NOWHERE: usize = usize::MAX;

pub struct Payload {
    dialect: RuleDialect,
    places: Vec<Place>,
    sticky: Option<usize>,
    items: Vec<Item>,
    apart: Vec<Section>,
    lengths: Vec<(Buffer, Interval)>,
    /// An option of unknown buffer has been met, so a buffer's first check may not be its first.
    is_astray: bool,
    /// The names that `byte_extract` has given, by number, each with the place that fills it.
    variables: Vec<(String, usize)>,
    /// The place of the first option that has an effect even if the rule fails, and the items before it.
    stop: Option<(usize, usize)>,
}

impl Payload {
    pub fn new(dialect: RuleDialect) -> Self {
        Self {
            dialect,
            places: vec![Place { target: Target::whole(Buffer::Payload), is_sticky: false }],
            sticky: None,
            items: Vec::new(),
            apart: Vec::new(),
            lengths: Vec::new(),
            is_astray: false,
            variables: Vec::new(),
            stop: None,
        }
    }

    fn current(&self) -> usize {
        self.sticky.unwrap_or(DEFAULT)
    }

    pub fn open(&mut self, target: Target) {
        // Suricata goes on in some buffers that are named again, and starts afresh in others.
        let is_repeated = self.places.iter().any(|place| {
            place.target.buffer == target.buffer && place.target.field == target.field
        });
        let place = self.places.len();
        self.sticky = Some(place);
        self.places.push(Place { target, is_sticky: true });
        if is_repeated && self.dialect != RuleDialect::Snort3 {
            self.items.push(Item { place, step: Step::LoseCursor });
        }
    }

    pub fn open_unknown(&mut self) {
        self.open(Target::whole(Buffer::Unknown));
    }

    /// `pkt_data`.
    pub fn open_default(&mut self) {
        self.sticky = None;
        match self.dialect {
            RuleDialect::Snort3 => self.open(Target::whole(Buffer::Payload)),
            RuleDialect::Snort2 | RuleDialect::Unsure if !self.items.is_empty() => {
                self.items.push(Item { place: DEFAULT, step: Step::LoseCursor });
            }
            _ => {}
        }
    }

    /// Returns false unless the transform directly follows the option that selects its buffer.
    pub fn transform(&mut self, transform: Transform) -> bool {
        let is_used = |place| {
            self.items.iter().any(|it| it.place == place && !matches!(it.step, Step::LoseCursor))
        };
        match self.sticky {
            Some(place) if !is_used(place) && !self.places[place].target.is_part => {
                self.places[place].target.transforms.push(transform);
                true
            }
            _ => false,
        }
    }

    /// The one place for all the options that name this buffer themselves.
    fn named(&mut self, buffer: Buffer) -> usize {
        let is_it = |place: &Place| !place.is_sticky && place.target.buffer == buffer;
        self.places.iter().position(is_it).unwrap_or_else(|| {
            let place = self.places.len();
            if self.is_astray || self.places.iter().any(|place| place.target.buffer == buffer) {
                self.items.insert(0, Item { place, step: Step::LoseCursor });
            }
            self.places.push(Place { target: Target::whole(buffer), is_sticky: false });
            place
        })
    }

    /// The place of an option that cannot name a buffer. A relative one follows the option before.
    fn implied(&self, relative: bool) -> usize {
        let previous = self.items.last().filter(|_| relative).map(|item| item.place);
        self.sticky.or(previous).unwrap_or(DEFAULT)
    }

    pub fn push(&mut self, check: Check, relative: bool) {
        self.items.push(Item { place: self.implied(relative), step: Step::Check(check) });
    }

    pub fn push_pcre(&mut self, check: Check, buffer: Option<Buffer>) {
        let current = self.current();
        let place = match buffer {
            Some(buffer) if buffer != self.places[current].target.buffer => self.named(buffer),
            _ => current,
        };
        self.items.push(Item { place, step: Step::Check(check) });
    }

    /// For an option that may have moved the cursor of any buffer.
    pub fn lose_track(&mut self) {
        let mut places: Vec<usize> = (0..self.places.len()).collect();
        places.retain(|&place| !self.places[place].is_sticky);
        self.items.extend(places.into_iter().map(|place| Item { place, step: Step::LoseCursor }));
        self.push_pcre(Check::Unknown, None);
        self.is_astray = true;
    }

    pub fn push_content(&mut self, draft: Draft) {
        self.items.push(Item { place: self.current(), step: Step::Content(draft) });
    }

    /// Adds a content in a section of its own.
    pub fn push_apart(&mut self, draft: Draft, buffer: Buffer) {
        self.apart.push(section(buffer, draft.finish(self.dialect).0));
    }

    pub fn require_length(&mut self, buffer: Buffer, interval: Interval) {
        if interval != Interval::ALL {
            self.lengths.push((buffer, interval));
        }
    }

    /// The latest content in a place that is preferred, or else the latest of all.
    fn find_content(&self, is_preferred: impl Fn(usize) -> bool) -> Option<usize> {
        let is_content = |item: &Item| matches!(item.step, Step::Content(_));
        let preferred = self.items.iter().rposition(|it| is_content(it) && is_preferred(it.place));
        let preferred = preferred.filter(|_| self.dialect == RuleDialect::Suricata);
        preferred.or_else(|| self.items.iter().rposition(is_content))
    }

    fn draft_at(&mut self, index: usize) -> Option<&mut Draft> {
        match &mut self.items[index].step {
            Step::Content(draft) => Some(draft),
            _ => None,
        }
    }

    /// The content that `nocase` or `depth` would modify.
    pub fn last_content(&mut self) -> Option<&mut Draft> {
        let target = self.sticky.map(|place| &self.places[place].target);
        let is_active = |place: usize| target.is_none_or(|it| *it == self.places[place].target);
        self.draft_at(self.find_content(is_active)?)
    }

    /// The content that Suricata takes `isdataat:!1,relative` for an `endswith` of, and whether
    /// it is the very last option.
    pub fn content_before_cursor(&mut self) -> Option<(&mut Draft, bool)> {
        let last = self.items.len().checked_sub(1)?;
        let is_match =
            |it: &Item| matches!(it.step, Step::Content(_) | Step::Check(Check::Pcre(_)));
        let index = match self.sticky {
            Some(place) => {
                let target = &self.places[place].target;
                let is_active = |it: &Item| self.places[it.place].target == *target;
                self.items.iter().rposition(|it| is_match(it) && is_active(it))?
            }
            None => last,
        };
        self.draft_at(index).map(|draft| (draft, index == last))
    }

    /// `None` if there is no content to move.
    pub fn move_content(&mut self, buffer: Buffer) -> Option<()> {
        let place = self.named(buffer);
        let current = self.current();
        let index = self.find_content(|place| place == current)?;
        self.items[index].place = place;
        Some(())
    }

    /// For an option that may be a modifier of a kind that is not known.
    pub fn distrust_last_content(&mut self) {
        if self.dialect != RuleDialect::Snort3
            && let Some(draft) = self.last_content()
        {
            *draft = Draft::default();
        }
    }

    /// Numbers the variable of a `byte_extract` that is about to be pushed.
    pub fn define_variable(&mut self, name: &str, relative: bool) -> Option<u8> {
        let number = u8::try_from(self.variables.len()).ok()?;
        // A name that is given twice stands for no one value.
        if let Some(earlier) = self.variables.iter_mut().find(|earlier| earlier.0 == name) {
            earlier.1 = NOWHERE;
        }
        self.variables.push((name.to_owned(), self.implied(relative)));
        Some(number)
    }

    /// For a variable that gets a value which is not followed here.
    pub fn forget_variable(&mut self, name: &str) {
        let namesakes = self.variables.iter_mut().filter(|variable| variable.0 == name);
        namesakes.for_each(|variable| variable.1 = NOWHERE);
        self.variables.push((name.to_owned(), NOWHERE));
    }

    /// For an option that acts when it is reached. Only the checks that surely come first count.
    pub fn stop_here(&mut self) {
        // Which of two such options is reached first is not known.
        self.stop = Some((self.current(), if self.stop.is_some() { 0 } else { self.items.len() }));
    }

    /// For an option after which the IDS may have the cursor elsewhere.
    pub fn lose_cursor(&mut self) {
        let place = self.items.last().map_or(DEFAULT, |item| item.place);
        self.items.push(Item { place, step: Step::LoseCursor });
    }

    /// The index of the last item, if Snort 3 may leave that content to its prefilter.
    pub fn skippable_content(&self) -> Option<usize> {
        let is_skippable =
            matches!(&self.items.last()?.step, Step::Content(it) if it.is_settled_by_prefilter());
        (is_skippable && self.dialect == RuleDialect::Snort3).then(|| self.items.len() - 1)
    }

    /// Such a content moves the cursor for sure only if the very next option is relative.
    pub fn doubt_cursor_after(&mut self, index: usize) {
        let is_needed = self.items.get(index + 1).is_some_and(|next| match &next.step {
            Step::Content(draft) => draft.is_relative(),
            Step::Check(check) => check.is_relative(),
            Step::LoseCursor => false,
        });
        if !is_needed {
            let place = self.items[index].place;
            self.items.insert(index + 1, Item { place, step: Step::LoseCursor });
        }
    }

    pub fn has_sticky_buffer(&self) -> bool {
        self.places[self.current()].target.buffer != Buffer::Payload
    }

    /// A number, or a variable. One that no `byte_extract` fills is widened at the end.
    pub fn value(&self, text: &str) -> Option<Value> {
        if !text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_') {
            return super::numbers::integer(text).map(Value::Number);
        }
        let number = self.variables.iter().position(|variable| variable.0 == text);
        Some(Value::Variable(number.and_then(|it| it.try_into().ok()).unwrap_or(u8::MAX)))
    }

    pub fn finish(mut self, rule: &mut Rule) {
        if let Some((place, count)) = self.stop {
            self.items.truncate(count);
            self.items.retain(|item| item.place == place);
            self.apart.clear();
            self.lengths.clear();
        }
        let Self { dialect, places, items, apart, lengths, mut variables, .. } = self;
        let mut checks = vec![Vec::new(); places.len()];
        let mut cursor_is_lost = vec![false; places.len()];
        let mut previous = None;
        for Item { place, step } in items {
            // Snort 2 has one cursor for all buffers.
            cursor_is_lost[place] |= matches!(dialect, RuleDialect::Snort2 | RuleDialect::Unsure)
                && !places[place].is_sticky
                && previous.is_some_and(|previous| previous != place);
            previous = Some(place);
            let (mut check, mut widened) = match step {
                Step::Content(draft) => draft.finish(dialect),
                Step::Check(check) => (check, None),
                Step::LoseCursor => {
                    cursor_is_lost[place] = true;
                    continue;
                }
            };
            let is_filled =
                |number: u8| variables.get(number as usize).is_some_and(|it| it.1 == place);
            // Suricata extracts from the buffer as it was before its transforms, if no check came first.
            let is_astray = matches!(check, Check::ByteExtract(_))
                && !places[place].target.transforms.is_empty();
            if is_astray || !variables_of(&check).all(is_filled) {
                if let Check::ByteExtract(extract) = check {
                    variables[extract.variable as usize].1 = NOWHERE;
                }
                (check, widened) = (unplaced(check), Some("computed offset or value"));
            }
            widened.into_iter().for_each(|reason| rule.widen(reason));
            if places[place].target.is_part {
                check = unplaced(check);
            }
            if check.is_relative() && std::mem::take(&mut cursor_is_lost[place]) {
                rule.widen("relative match from an uncertain place");
                checks[place].push(Check::Unknown);
            }
            cursor_is_lost[place] &= !check.moves_cursor();
            checks[place].push(check);
        }
        let used = places.into_iter().zip(checks).filter(|(_, checks)| !checks.is_empty());
        rule.sections.extend(used.map(|(Place { target, .. }, mut checks)| {
            checks.shrink_to_fit();
            let Target { buffer, field, transforms, .. } = target;
            Section { buffer, field, transforms, checks }
        }));
        for (buffer, interval) in lengths {
            require_length(&mut rule.sections, buffer, interval);
        }
        rule.sections.extend(apart);
        rule.sections.shrink_to_fit();
    }
}

pub fn require_length(sections: &mut Vec<Section>, buffer: Buffer, interval: Interval) {
    let check = Check::Length { interval, relative: false };
    match sections.iter_mut().find(|it| it.buffer == buffer && it.transforms.is_empty()) {
        Some(section) => section.checks.insert(0, check),
        None => sections.push(section(buffer, check)),
    }
}

fn section(buffer: Buffer, check: Check) -> Section {
    Section { buffer, field: None, transforms: Vec::new(), checks: vec![check] }
}

/// What is left of a check if nothing is known of positions.
fn unplaced(check: Check) -> Check {
    match check {
        Check::Content(content) if !content.negated => Check::Content(Content {
            relative: false,
            skip: Value::Number(0),
            span: None,
            at_end: false,
            ..content
        }),
        _ => Check::Unknown,
    }
}

fn variables_of(check: &Check) -> impl Iterator<Item = u8> {
    let values = match check {
        Check::Content(content) => [Some(content.skip), content.span],
        Check::ByteTest(test) => [Some(test.number.offset), Some(test.operand)],
        Check::ByteJump(jump) => [Some(jump.number.offset), Some(jump.post_offset)],
        Check::ByteExtract(extract) => [Some(extract.number.offset), None],
        Check::DataAt { index, .. } => [Some(*index), None],
        Check::Pcre(_) | Check::Length { .. } | Check::Unknown => [None; 2],
    };
    values.into_iter().filter_map(|value| match value? {
        Value::Variable(number) => Some(number),
        Value::Number(_) => None,
    })
}
