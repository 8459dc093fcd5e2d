//! Character classes.

use std::sync::LazyLock;

use super::parser::{Parsed, Parser, fail};
use super::tree::Node;
use crate::automata::ByteSet;

pub static WORD: LazyLock<ByteSet> =
    LazyLock::new(|| bytes_that(u8::is_ascii_alphanumeric) | ByteSet::of(b'_'));

#[derive(Clone, Copy)]
pub enum Member {
    Byte(u8),
    Set(ByteSet),
    /// A Unicode property.
    Unknown,
}

impl Member {
    pub fn bytes(self) -> ByteSet {
        match self {
            Self::Byte(byte) => ByteSet::of(byte),
            Self::Set(set) => set,
            Self::Unknown => ByteSet::ALL,
        }
    }
}

fn bytes_that(test: fn(&u8) -> bool) -> ByteSet {
    (0..=0x7f).filter(test).collect()
}

fn space() -> ByteSet {
    ByteSet::from_iter(*b"\t\n\x0b\x0c\r ")
}

pub fn vertical() -> ByteSet {
    ByteSet::from_iter(*b"\n\x0b\x0c\r\x85")
}

/// `\d`, `\D` and their like.
pub fn shorthand(letter: u8) -> Option<ByteSet> {
    let set = match letter.to_ascii_lowercase() {
        b'd' => ByteSet::range(b'0'..=b'9'),
        b'h' => ByteSet::from_iter(*b"\t \xa0"),
        b's' => space(),
        b'v' => vertical(),
        b'w' => *WORD,
        _ => return None,
    };
    Some(if letter.is_ascii_uppercase() { !set } else { set })
}

fn posix(name: &[u8]) -> Option<ByteSet> {
    Some(match name {
        b"alnum" => bytes_that(u8::is_ascii_alphanumeric),
        b"alpha" => bytes_that(u8::is_ascii_alphabetic),
        b"ascii" => bytes_that(u8::is_ascii),
        b"blank" => ByteSet::from_iter(*b"\t "),
        b"cntrl" => bytes_that(u8::is_ascii_control),
        b"digit" => bytes_that(u8::is_ascii_digit),
        b"graph" => bytes_that(u8::is_ascii_graphic),
        b"lower" => bytes_that(u8::is_ascii_lowercase),
        b"print" => ByteSet::range(b' '..=b'~'),
        b"punct" => bytes_that(u8::is_ascii_punctuation),
        b"space" => space(),
        b"upper" => bytes_that(u8::is_ascii_uppercase),
        b"word" => *WORD,
        b"xdigit" => bytes_that(u8::is_ascii_hexdigit),
        _ => return None,
    })
}

impl Parser<'_> {
    /// After a `[`.
    pub fn class(&mut self) -> Parsed<Node> {
        let open = self.at - 1;
        if self.eat("[:<:]]") || self.eat("[:>:]]") {
            // PCRE2 expands these into two items, and a quantifier repeats only the second.
            self.widen("look-around");
            return Ok(Node::EMPTY);
        }
        self.skip_ignored_in_class();
        let negated = !self.quoting && self.eat("^");
        let (mut set, mut is_known) = (ByteSet::EMPTY, true);
        self.skip_ignored_in_class();
        // A `]` in the first place is a member.
        loop {
            match self.member_or_range(open)? {
                Member::Unknown => is_known = false,
                member => set |= member.bytes(),
            }
            self.skip_ignored_in_class();
            if !self.quoting && self.eat("]") {
                break;
            }
        }
        if self.flags.nocase {
            set = set.ignoring_case();
        }
        Ok(Node::Bytes(match (negated, is_known) {
            (true, _) => !set,
            (false, true) => set,
            (false, false) => ByteSet::ALL,
        }))
    }

    fn skip_ignored_in_class(&mut self) {
        while self.eat_quote_mark()
            || !self.quoting && self.flags.extended_classes && (self.eat(" ") || self.eat("\t"))
        {
        }
    }

    fn member_or_range(&mut self, open: usize) -> Parsed<Member> {
        let start = self.at;
        let first = self.member(open)?;
        self.skip_ignored_in_class();
        let Member::Byte(low) = first else { return Ok(first) };
        if self.quoting || !self.eat("-") {
            return Ok(first);
        }
        self.skip_ignored_in_class();
        let no_range = first.bytes() | ByteSet::of(b'-');
        if !self.quoting && self.peek() == Some(b']') {
            return Ok(Member::Set(no_range));
        }
        match self.member(open)? {
            Member::Byte(high) if high < low => {
                fail(start, "this range is out of order; write the lower byte first")
            }
            Member::Byte(high) => Ok(Member::Set(ByteSet::range(low..=high))),
            // The PCRE of Snort 2 reads `[a-\d]` so.
            Member::Set(set) => Ok(Member::Set(no_range | set)),
            Member::Unknown => Ok(Member::Unknown),
        }
    }

    fn member(&mut self, open: usize) -> Parsed<Member> {
        match self.take() {
            None => fail(open, "this [ is never closed; add a ], or write \\[ for the character"),
            Some(b'\\') if !self.quoting => self.escaped_member(),
            Some(b'[') if !self.quoting => self.posix_member(),
            Some(byte) => Ok(Member::Byte(byte)),
        }
    }

    /// After a `[` in a class: `[:alpha:]`, or just that character.
    fn posix_member(&mut self) -> Parsed<Member> {
        let start = self.at;
        if self.eat(":") {
            let negated = self.eat("^");
            let rest = self.rest();
            let name = &rest[..rest.iter().take_while(|byte| byte.is_ascii_lowercase()).count()];
            self.at += name.len();
            if self.eat(":]") {
                let Some(set) = posix(name) else {
                    return fail(
                        start,
                        "no such POSIX class; [:alpha:] and [:digit:] are examples",
                    );
                };
                let set = if self.flags.nocase { set.ignoring_case() } else { set };
                return Ok(Member::Set(if negated { !set } else { set }));
            }
        }
        self.at = start;
        Ok(Member::Byte(b'['))
    }
}
