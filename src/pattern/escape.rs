//! What follows a backslash.

use super::boundary::Boundary;
use super::class::{self, Member};
use super::parser::{Parsed, Parser, fail};
use super::tree::Node;
use crate::automata::ByteSet;

impl Parser<'_> {
    /// After a `\` outside a class.
    pub fn escape(&mut self) -> Parsed<Node> {
        let start = self.at;
        if let Some(first @ b'1'..=b'9') = self.peek() {
            let number = self.number(10, usize::MAX);
            if first >= b'8' || number <= Some(self.captures.count.max(9)) {
                return Ok(self.reference(number));
            }
            self.at = start;
        }
        Ok(match self.take() {
            Some(b'A' | b'G') => self.assertion(Boundary::START),
            Some(b'Z') => self.assertion(Boundary::END_OF_TEXT),
            Some(b'z') => self.assertion(Boundary::END),
            Some(b'b') => self.assertion(Boundary::WORD_EDGE),
            Some(b'B') => self.assertion(Boundary::NO_WORD_EDGE),
            Some(b'K') => Node::EMPTY,
            Some(b'C') => Node::Bytes(ByteSet::ALL),
            Some(b'N') => Node::Bytes(!ByteSet::of(b'\n')),
            Some(b'R') => {
                // PCRE2 never takes the CR of a CRLF alone.
                self.widen("\\R");
                let crlf = b"\r\n".map(|byte| Node::Bytes(ByteSet::of(byte)));
                Node::Choice(vec![Node::Sequence(crlf.into()), Node::Bytes(class::vertical())])
            }
            Some(b'X') => {
                self.widen("Unicode property");
                Node::Bytes(ByteSet::ALL).repeated(1, None)
            }
            Some(b'g') if self.eat("<") => self.recursion(b'>')?,
            Some(b'g') if self.eat("'") => self.recursion(b'\'')?,
            Some(b'g' | b'k') => self.spelled_reference()?,
            _ => {
                self.at = start;
                Node::bytes(self.escaped_member()?.bytes(), self.flags.nocase)
            }
        })
    }

    /// After `\g` or `\k`. A number is not looked up, which only widens.
    fn spelled_reference(&mut self) -> Parsed<Node> {
        let close = match self.take() {
            Some(b'{') => b'}',
            Some(b'<') => b'>',
            Some(b'\'') => b'\'',
            Some(b'+' | b'-' | b'0'..=b'9') => {
                self.number(10, usize::MAX);
                return Ok(self.reference(None));
            }
            _ => return fail(self.at - 1, "\\g and \\k need a group's number or name"),
        };
        let name = self.take_until(close)?;
        Ok(self.named_reference(name))
    }

    /// After a `\`: the escapes that a class can hold.
    pub fn escaped_member(&mut self) -> Parsed<Member> {
        let backslash = self.at - 1;
        let Some(letter) = self.take() else {
            return fail(backslash, "the pattern ends in \\; write \\\\ for the character");
        };
        if let Some(set) = class::shorthand(letter) {
            return Ok(Member::Set(set));
        }
        let code = match letter {
            b'a' => Some(0x07),
            b'b' => Some(0x08),
            b't' => Some(0x09),
            b'n' => Some(0x0a),
            b'f' => Some(0x0c),
            b'r' => Some(0x0d),
            b'e' => Some(0x1b),
            b'c' => self.take().map(|byte| usize::from(byte.to_ascii_uppercase() ^ 0x40)),
            b'x' if self.eat("{") => self.number(16, usize::MAX).filter(|_| self.eat("}")),
            b'o' if self.eat("{") => self.number(8, usize::MAX).filter(|_| self.eat("}")),
            b'x' => self.number(16, 2).or(Some(0)),
            b'0'..=b'7' => {
                self.at -= 1;
                self.number(8, 3)
            }
            b'p' | b'P' => {
                if self.take() == Some(b'{') {
                    self.take_until(b'}')?;
                }
                self.widen("Unicode property");
                return Ok(Member::Unknown);
            }
            b'g' | b'k' => Some(letter.into()),
            // PCRE2 refuses these, but older rules were written for PCRE1, where they are letters.
            _ if b"ijmqyFIJMOTY".contains(&letter) => Some(letter.into()),
            b'A'..=b'Z' | b'a'..=b'z' => {
                return fail(backslash, "no such escape; drop the \\, or write \\\\ to match one");
            }
            _ => Some(letter.into()),
        };
        match code.and_then(|code| u8::try_from(code).ok()) {
            Some(byte) => Ok(Member::Byte(byte)),
            None => fail(backslash, "this escape names no byte; write one from \\x00 to \\xff"),
        }
    }
}
