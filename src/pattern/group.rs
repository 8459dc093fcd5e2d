//! What stands in parentheses, and references to it.

use rustc_hash::FxHashMap;

use super::parser::{Flags, Parsed, Parser, fail};
use super::tree::{Node, Outline};

/// PCRE2's own limit.
const MAX_DEPTH: usize = 250;

#[derive(Default)]
pub struct Captures<'a> {
    /// How many have been opened.
    pub count: usize,
    closed: FxHashMap<usize, Outline>,
    names: FxHashMap<&'a [u8], usize>,
    /// After `(?|`, a number no longer stands for one group.
    numbers_are_shared: bool,
}

impl<'a> Parser<'a> {
    /// After a `(`.
    pub fn group(&mut self) -> Parsed<Node> {
        let open = self.at - 1;
        if self.depth == MAX_DEPTH {
            return fail(open, "groups can be nested 250 deep at most");
        }
        self.depth += 1;
        let group = match self.rest() {
            [b'*', b'A'..=b'Z' | b'a'..=b'z' | b':', ..] | [b'?', b'C', ..] => {
                self.give_up("verb or callout")
            }
            [b'?', ..] => {
                self.at += 1;
                self.special_group(open)
            }
            _ if self.flags.no_auto_capture => self.body(open, false),
            _ => self.capture(open),
        };
        self.depth -= 1;
        group
    }

    /// After a `(?`.
    fn special_group(&mut self, open: usize) -> Parsed<Node> {
        if ["=", "!", "*", "<=", "<!", "<*"].iter().any(|mark| self.eat(mark)) {
            self.widen("look-around");
            self.body(open, false).map(|_| Node::EMPTY)
        } else if self.eat(">") {
            self.widen("atomic group");
            self.body(open, false)
        } else if self.eat("|") {
            self.captures.numbers_are_shared = true;
            self.body(open, true)
        } else if self.eat("<") || self.eat("P<") {
            self.named_capture(open, b'>')
        } else if self.eat("'") {
            self.named_capture(open, b'\'')
        } else if self.eat("P=") {
            let name = self.take_until(b')')?;
            Ok(self.named_reference(name))
        } else if self.eat("(") {
            self.conditional(open)
        } else if let [b'R' | b'&' | b'+' | b'0'..=b'9', ..]
        | [b'-', b'0'..=b'9', ..]
        | [b'P', b'>', ..] = self.rest()
        {
            self.recursion(b')')
        } else {
            self.flag_group(open)
        }
    }

    fn body(&mut self, open: usize, share_numbers: bool) -> Parsed<Node> {
        let outer = self.flags;
        let body = self.branches(share_numbers)?;
        self.flags = outer;
        if !self.eat(")") {
            return fail(open, "this ( is never closed; add a ), or write \\( for the character");
        }
        Ok(body)
    }

    fn capture(&mut self, open: usize) -> Parsed<Node> {
        self.captures.count += 1;
        let number = self.captures.count;
        let body = self.body(open, false)?;
        self.captures.closed.insert(number, body.outline());
        Ok(body)
    }

    fn named_capture(&mut self, open: usize, close: u8) -> Parsed<Node> {
        let name = self.take_until(close)?;
        if self.captures.names.insert(name, self.captures.count + 1).is_some() {
            return self.give_up("groups that share a name");
        }
        self.capture(open)
    }

    fn conditional(&mut self, open: usize) -> Parsed<Node> {
        self.widen("conditional group");
        if let Some(b'?' | b'*') = self.peek() {
            self.group()?;
        } else {
            self.take_until(b')')?;
        }
        Ok(self.body(open, false)?.repeated(0, Some(1)))
    }

    /// `(?i)`, which lasts to the end of the enclosing group, or `(?i:...)`.
    fn flag_group(&mut self, open: usize) -> Parsed<Node> {
        let outer = self.flags;
        if self.eat("^") {
            self.flags = Flags::default();
        }
        let (mut on, mut doubled_x) = (true, false);
        loop {
            match self.take() {
                Some(b'-') => on = false,
                Some(b'i') => self.flags.nocase = on,
                Some(b's') => self.flags.dot_all = on,
                Some(b'm') => self.flags.multiline = on,
                Some(b'n') => self.flags.no_auto_capture = on,
                Some(b'x') => {
                    doubled_x |= self.eat("x");
                    self.flags.extended = on;
                    self.flags.extended_classes = on && doubled_x;
                }
                Some(b'J' | b'U') => {}
                Some(b'a' | b'r') => return self.give_up("Unicode flag"),
                Some(b')') => return Ok(Node::EMPTY),
                Some(b':') => return self.body(open, false).inspect(|_| self.flags = outer),
                _ => return fail(self.at - 1, "no such flag or kind of group after (?"),
            }
        }
    }

    /// Ends the parse, and makes the pattern match everything.
    fn give_up(&mut self, construct: &'static str) -> Parsed<Node> {
        self.widen(construct);
        self.gave_up = true;
        fail(self.at, construct)
    }

    pub fn recursion(&mut self, close: u8) -> Parsed<Node> {
        self.widen("recursion");
        self.take_until(close).map(|_| Node::anything())
    }

    /// Any text of the bytes and the lengths that the group can have captured.
    pub fn reference(&mut self, number: Option<usize>) -> Node {
        self.widen("back-reference");
        match number.and_then(|number| self.captures.closed.get(&number)) {
            Some(group) if !self.captures.numbers_are_shared => {
                Node::bytes(group.bytes, self.flags.nocase).repeated(group.min, group.max)
            }
            _ => Node::anything(),
        }
    }

    pub fn named_reference(&mut self, name: &[u8]) -> Node {
        self.reference(self.captures.names.get(name).copied())
    }
}
