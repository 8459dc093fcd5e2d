//! PCRE2's syntax: branches, items and quantifiers. Groups, classes and escapes have their own files.

use super::boundary::Boundary;
use super::group::Captures;
use super::tree::Node;
use super::{PatternError, Scope};
use crate::automata::ByteSet;

const MAX_SOURCE_BYTES: usize = 1 << 16;
/// PCRE2's own limit.
const MAX_COUNT: usize = 65_535;

pub type Parsed<T> = Result<T, PatternError>;

/// The flags that a pattern can change as it goes.
#[derive(Clone, Copy, Default)]
pub struct Flags {
    pub nocase: bool,
    pub dot_all: bool,
    pub multiline: bool,
    pub extended: bool,
    pub extended_classes: bool,
    pub no_auto_capture: bool,
}

pub struct Parser<'a> {
    source: &'a [u8],
    pub at: usize,
    pub flags: Flags,
    /// Between `\Q` and `\E`.
    pub quoting: bool,
    pub depth: usize,
    pub captures: Captures<'a>,
    /// A construct was met that can change the meaning of all the others.
    pub gave_up: bool,
    scope: Scope,
    dollar_is_end: bool,
    widened: Vec<&'static str>,
}

/// The pattern's tree, and what had to be widened.
pub fn parse(source: &[u8], flags: &str, scope: Scope) -> Parsed<(Node, Vec<&'static str>)> {
    let mut parser = Parser {
        source,
        at: 0,
        flags: Flags {
            nocase: flags.contains('i'),
            dot_all: flags.contains('s'),
            multiline: flags.contains('m'),
            extended: flags.contains('x'),
            ..Flags::default()
        },
        quoting: false,
        depth: 0,
        captures: Captures::default(),
        gave_up: false,
        scope,
        dollar_is_end: flags.contains('E'),
        widened: Vec::new(),
    };
    if source.len() > MAX_SOURCE_BYTES {
        return fail(MAX_SOURCE_BYTES, "the pattern is longer than 64 KiB; split it");
    }
    let tree = parser.branches(false);
    if parser.gave_up {
        return Ok((Node::EMPTY, parser.widened));
    }
    let mut tree = tree?;
    if parser.peek().is_some() {
        return fail(parser.at, "this ) closes no group; write \\) for the character");
    }
    if flags.contains('A') {
        tree = Node::Sequence(vec![parser.assertion(Boundary::START), tree]);
    }
    Ok((tree, parser.widened))
}

pub fn fail<T>(at: usize, problem: &'static str) -> Parsed<T> {
    Err(PatternError { column: at + 1, problem })
}

impl<'a> Parser<'a> {
    pub fn rest(&self) -> &'a [u8] {
        &self.source[self.at..]
    }

    pub fn peek(&self) -> Option<u8> {
        self.rest().first().copied()
    }

    pub fn take(&mut self) -> Option<u8> {
        self.peek().inspect(|_| self.at += 1)
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.rest().starts_with(text.as_bytes());
        self.at += if found { text.len() } else { 0 };
        found
    }

    /// The text up to `close`, which is taken too.
    pub fn take_until(&mut self, close: u8) -> Parsed<&'a [u8]> {
        let rest = self.rest();
        let Some(length) = memchr::memchr(close, rest) else {
            return fail(self.at, "the name or comment that starts here is never closed");
        };
        self.at += length + 1;
        Ok(&rest[..length])
    }

    pub fn number(&mut self, radix: u32, max_digits: usize) -> Option<usize> {
        let digits = self.rest().iter().take(max_digits);
        digits.map_while(|&byte| char::from(byte).to_digit(radix)).fold(None, |value, digit| {
            self.at += 1;
            let value: usize = value.unwrap_or(0);
            Some(value.saturating_mul(radix as usize).saturating_add(digit as usize))
        })
    }

    pub fn widen(&mut self, construct: &'static str) {
        if !self.widened.contains(&construct) {
            self.widened.push(construct);
        }
    }

    pub fn assertion(&mut self, boundary: Boundary) -> Node {
        if self.scope == Scope::Whole {
            return Node::Assert(boundary);
        }
        self.widen("anchor");
        Node::EMPTY
    }

    /// Takes a `\Q` or a `\E`, if one is next.
    pub fn eat_quote_mark(&mut self) -> bool {
        let opens = !self.quoting && self.eat("\\Q");
        let found = opens || self.eat("\\E");
        if found {
            self.quoting = opens;
        }
        found
    }

    /// Alternatives up to a `)` or the end. In a `(?|` group, they share their capture numbers.
    pub fn branches(&mut self, share_numbers: bool) -> Parsed<Node> {
        let first_number = self.captures.count;
        let mut highest_number = first_number;
        let mut branches = Vec::new();
        loop {
            branches.push(self.sequence()?);
            highest_number = highest_number.max(self.captures.count);
            if !self.eat("|") {
                break;
            }
            if share_numbers {
                self.captures.count = first_number;
            }
        }
        self.captures.count = highest_number;
        Ok(if branches.len() == 1 { branches.remove(0) } else { Node::Choice(branches) })
    }

    fn sequence(&mut self) -> Parsed<Node> {
        let mut items = Vec::new();
        loop {
            self.skip_ignored()?;
            let item = match self.peek() {
                None => break,
                Some(b'|' | b')') if !self.quoting => break,
                Some(byte) => self.item(byte)?,
            };
            items.push(self.quantified(item)?);
        }
        Ok(Node::Sequence(items))
    }

    fn skip_ignored(&mut self) -> Parsed<()> {
        loop {
            match self.peek() {
                Some(b'\\') if self.eat_quote_mark() => {}
                _ if self.quoting => return Ok(()),
                Some(b'(') if self.eat("(?#") => _ = self.take_until(b')')?,
                Some(b'\t'..=b'\r' | b' ' | 0x85) if self.flags.extended => self.at += 1,
                Some(b'#') if self.flags.extended => {
                    self.at += memchr::memchr(b'\n', self.rest()).unwrap_or(self.rest().len());
                }
                _ => return Ok(()),
            }
        }
    }

    fn item(&mut self, byte: u8) -> Parsed<Node> {
        let start = self.at;
        if !self.quoting && self.quantifier()?.is_some() {
            return fail(start, "nothing to repeat; put \\ before this character to match it");
        }
        self.at += 1;
        Ok(match byte {
            _ if self.quoting => Node::bytes(ByteSet::of(byte), self.flags.nocase),
            b'(' => self.group()?,
            b'[' => self.class()?,
            b'\\' => self.escape()?,
            b'.' if self.flags.dot_all => Node::Bytes(ByteSet::ALL),
            b'.' => Node::Bytes(!ByteSet::of(b'\n')),
            b'^' if self.flags.multiline => self.assertion(Boundary::LINE_START),
            b'^' => self.assertion(Boundary::START),
            b'$' if self.flags.multiline => self.assertion(Boundary::LINE_END),
            b'$' if self.dollar_is_end => self.assertion(Boundary::END),
            b'$' => self.assertion(Boundary::END_OF_TEXT),
            _ => Node::bytes(ByteSet::of(byte), self.flags.nocase),
        })
    }

    fn quantified(&mut self, mut item: Node) -> Parsed<Node> {
        self.skip_ignored()?;
        while !self.quoting && self.eat_disputed_count() {
            self.widen("count that versions of PCRE2 read differently");
            item = Node::anything();
            self.skip_ignored()?;
        }
        if self.quoting {
            return Ok(item);
        }
        let Some((min, max)) = self.quantifier()? else { return Ok(item) };
        self.skip_ignored()?;
        // A lazy quantifier finds a match wherever a greedy one does.
        if !self.quoting && !self.eat("?") && self.eat("+") {
            self.widen("possessive quantifier");
        }
        Ok(item.repeated(min, max))
    }

    fn quantifier(&mut self) -> Parsed<Option<(usize, Option<usize>)>> {
        let start = self.at;
        let counts = match self.take() {
            Some(b'*') => Some((0, None)),
            Some(b'+') => Some((1, None)),
            Some(b'?') => Some((0, Some(1))),
            Some(b'{') => self.counts(),
            _ => None,
        };
        match counts {
            None => self.at = start,
            Some((min, max)) if max.unwrap_or(min) > MAX_COUNT => {
                return fail(start, "a count can be 65535 at most");
            }
            Some((min, Some(max))) if min > max => {
                return fail(start, "the counts are out of order; write the smaller one first");
            }
            Some(_) => {}
        }
        Ok(counts)
    }

    fn counts(&mut self) -> Option<(usize, Option<usize>)> {
        let min = self.number(10, usize::MAX)?;
        let max = if self.eat(",") { self.number(10, usize::MAX) } else { Some(min) };
        self.eat("}").then_some((min, max))
    }

    /// `{,3}` and `{1, 3}` are counts since PCRE2 10.43, and plain text before.
    fn eat_disputed_count(&mut self) -> bool {
        let Some(rest) = self.rest().strip_prefix(b"{") else { return false };
        let length = rest.iter().take_while(|byte| b"0123456789, \t".contains(byte)).count();
        let inside = &rest[..length];
        let disputed = rest.get(length) == Some(&b'}')
            && inside.iter().any(u8::is_ascii_digit)
            && (inside[0] == b',' || inside.iter().any(u8::is_ascii_whitespace));
        self.at += if disputed { length + 2 } else { 0 };
        disputed
    }
}
