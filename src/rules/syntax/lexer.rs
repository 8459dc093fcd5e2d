//! Splits a rule file into statements, and a rule into its header and options.
//!
//! One lexer serves all dialects: Snort 3 lets a rule run over lines and hold comments, while
//! Snort 2 and Suricata take one rule a line and allow stray quotes in it.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter, memchr2, memchr3, memmem};

const ACTIONS: [&str; 17] = [
    "accept",
    "alert",
    "block",
    "config",
    "drop",
    "file_id",
    "log",
    "pass",
    "react",
    "reject",
    "rejectboth",
    "rejectdst",
    "rejectsrc",
    "rewrite",
    "sdrop",
    "activate",
    "dynamic",
];
/// Far above any real rule, and low enough that work on one rule may be quadratic.
const MAX_OPTIONS: usize = 1000;
/// How far ahead the lexer looks to settle what a `;` or a `)` means.
const MAX_LOOKAHEAD: usize = 8192;

pub enum Statement<'a> {
    Rule(RuleText<'a>),
    /// Any other line that is not a comment.
    Directive(&'a [u8]),
}

pub struct RuleText<'a> {
    /// The action, the protocol, and so on. A list is one word.
    pub header: Vec<Cow<'a, str>>,
    pub options: Vec<RuleOption<'a>>,
    /// Why the options cannot be trusted.
    pub problem: Option<&'static str>,
    /// Between `#begin` and `#end`, which only Snort 3 takes for one comment.
    pub in_block_comment: bool,
}

pub struct RuleOption<'a> {
    /// In lower case.
    pub name: Cow<'a, str>,
    /// Trimmed, and empty if there is none.
    pub value: &'a [u8],
}

/// Joins each line that ends in `\` with the next. Blank lines follow, so that numbers stay right.
pub fn join_continued_lines(text: Vec<u8>) -> Vec<u8> {
    let is_continued = |line: &[u8]| line.trim_ascii_end().ends_with(b"\\");
    let ends_line =
        |at: usize| text[at + 1..].iter().find(|byte| !b" \t".contains(byte)) == Some(&b'\n');
    if !memchr_iter(b'\\', &text).any(ends_line) {
        return text;
    }
    let mut joined = Vec::with_capacity(text.len() + 1);
    let mut owed_lines = 0;
    for line in text.split(|&byte| byte == b'\n') {
        let is_comment = line.trim_ascii_start().starts_with(b"#");
        owed_lines += 1;
        if is_continued(line) && !is_comment {
            joined.extend_from_slice(&line[..line.trim_ascii_end().len() - 1]);
        } else if !is_comment || owed_lines == 1 {
            joined.extend_from_slice(line);
            joined.extend(std::iter::repeat_n(b'\n', std::mem::take(&mut owed_lines)));
        }
    }
    joined
}

/// Splits `"inside" rest` at the first quote that no backslash escapes.
pub fn split_quoted(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let text = text.strip_prefix(b"\"")?;
    let mut at = 0;
    loop {
        at += memchr2(b'"', b'\\', text.get(at..)?)?;
        if text[at] == b'"' {
            return Some((&text[..at], text[at + 1..].trim_ascii_start()));
        }
        at += 2;
    }
}

fn first_line(text: &[u8]) -> &[u8] {
    &text[..memchr(b'\n', text).unwrap_or(text.len())]
}

fn near(text: &[u8]) -> &[u8] {
    &text[..text.len().min(MAX_LOOKAHEAD)]
}

/// Whether a rule begins here: with an action that is known, or with any word and an arrow.
fn starts_rule(text: &[u8]) -> bool {
    let line = first_line(near(text)).trim_ascii_start();
    let header = &line[..memchr3(b'(', b';', b'"', line).unwrap_or(line.len())];
    let mut words = header.split(u8::is_ascii_whitespace);
    let first = words.next().unwrap_or_default();
    let is_option = line.get(first.len()) == Some(&b';');
    // `config` also starts the settings of a snort.conf.
    let is_action = first != b"config"
        && ACTIONS.iter().any(|action| action.as_bytes().eq_ignore_ascii_case(first));
    // With a colon it is an option, unless it is an action with Suricata 8's scope.
    let verb = first.split(|&byte| byte == b':').next().unwrap_or_default();
    let has_verb = verb == first || ACTIONS.iter().any(|action| action.as_bytes() == verb);
    let is_word = has_verb
        && first.iter().all(|&byte| byte.is_ascii_alphanumeric() || b"_-:,".contains(&byte));
    is_action && !is_option || is_word && words.any(|word| matches!(word, b"->" | b"<>" | b"=>"))
}

/// Whether what follows a `)` is a whole rule rather than more of a value.
fn is_another_rule(after: &[u8]) -> bool {
    let head = &after[..memchr(b';', after).unwrap_or(after.len())];
    head.starts_with(b" ") && starts_rule(head) && memchr(b'(', head).is_some()
}

fn header_words(header: &[u8]) -> Vec<Cow<'_, str>> {
    let mut depth = 0_usize;
    let mut after_bang = false;
    let ends_word = |&byte: &u8| {
        match byte {
            b'[' => depth += 1,
            b']' => depth = depth.saturating_sub(1),
            _ if byte.is_ascii_whitespace() => return depth == 0 && !after_bang,
            _ => {}
        }
        after_bang = byte == b'!';
        false
    };
    header.split(ends_word).filter(|word| !word.is_empty()).map(String::from_utf8_lossy).collect()
}

pub struct Lexer<'a> {
    rest: &'a [u8],
    line: usize,
    in_block_comment: bool,
    /// No `*/` is left, so there is no use in looking again.
    comments_never_close: bool,
}

impl<'a> Iterator for Lexer<'a> {
    /// A statement and the line that it starts on.
    type Item = (usize, Statement<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        self.skip_blanks();
        if self.rest.is_empty() {
            return None;
        }
        let line = self.line;
        if starts_rule(self.rest) {
            return Some((line, Statement::Rule(self.rule())));
        }
        Some((line, Statement::Directive(self.take(first_line(self.rest).len()).trim_ascii())))
    }
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { rest: text, line: 1, in_block_comment: false, comments_never_close: false }
    }

    fn take(&mut self, length: usize) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(length);
        self.line += memchr_iter(b'\n', taken).count();
        self.rest = rest;
        taken
    }

    fn skip_blanks(&mut self) {
        loop {
            self.take(self.rest.len() - self.rest.trim_ascii_start().len());
            match self.rest {
                [b'#', ..] => {
                    let comment = self.take(first_line(self.rest).len());
                    let starts = |mark: &[u8]| {
                        comment
                            .get(..mark.len())
                            .is_some_and(|head| head.eq_ignore_ascii_case(mark))
                    };
                    self.in_block_comment =
                        starts(b"#begin") || self.in_block_comment && !starts(b"#end");
                }
                [b'/', b'*', inside @ ..] if !self.comments_never_close => {
                    match memmem::find(inside, b"*/") {
                        Some(length) => _ = self.take(length + 4),
                        None => self.comments_never_close = true,
                    }
                }
                _ => return,
            }
        }
    }

    /// The length of the text up to `mark`, or else up to the next rule.
    fn length_until(&self, marks: [u8; 2]) -> usize {
        let mut at = 0;
        while let Some(skipped) = memchr3(marks[0], marks[1], b'\n', &self.rest[at..]) {
            at += skipped;
            if self.rest[at] != b'\n' || starts_rule(&self.rest[at + 1..]) {
                return at;
            }
            at += 1;
        }
        self.rest.len()
    }

    fn rule(&mut self) -> RuleText<'a> {
        let in_block_comment = self.in_block_comment;
        let header = header_words(self.take(self.length_until([b'('; 2])));
        let mut options = Vec::with_capacity(16);
        let problem = self.options(&mut options).err();
        if problem.is_some() && !starts_rule(self.rest) {
            self.take(self.length_until([b'\n'; 2]));
        }
        RuleText { header, options, problem, in_block_comment }
    }

    fn options(&mut self, options: &mut Vec<RuleOption<'a>>) -> Result<(), &'static str> {
        self.rest = self.rest.strip_prefix(b"(").ok_or("it has no options in parentheses")?;
        loop {
            let line = self.line;
            self.skip_blanks();
            match self.rest {
                [b')', ..] => break,
                [b';', ..] => _ = self.take(1),
                rest if rest.is_empty() || self.line != line && starts_rule(rest) => {
                    return Err("its closing parenthesis is missing");
                }
                _ if options.len() == MAX_OPTIONS => return Err("it has over 1000 options"),
                _ => options.push(self.option()?),
            }
        }
        self.take(1);
        Ok(())
    }

    fn option(&mut self) -> Result<RuleOption<'a>, &'static str> {
        let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_.-".contains(byte);
        let name = self.take(self.rest.iter().take_while(in_name).count());
        let mut name = String::from_utf8_lossy(name);
        if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
            name.to_mut().make_ascii_lowercase();
        }
        self.skip_blanks();
        let value = match self.rest {
            [b';' | b')', ..] => &[][..],
            [b':', ..] if !name.is_empty() => {
                self.take(1);
                self.value(&name)
            }
            _ => return Err("an option's name is not followed by : or ;"),
        };
        Ok(RuleOption { name, value })
    }

    fn value(&mut self, name: &str) -> &'a [u8] {
        let start = self.rest;
        // Snort 3 allows a bare `;` in quotes, but not in a `pcre`.
        let unsigned = near(start).trim_ascii_start();
        let unsigned = unsigned.strip_prefix(b"!").unwrap_or(unsigned).trim_ascii_start();
        if name != "pcre"
            && let Some((inside, after @ [b';' | b',' | b')', ..])) = split_quoted(unsigned)
            && memchr(b'\n', inside).is_none()
        {
            self.take(near(start).len() - after.len());
        }
        loop {
            let taken = self.take(self.length_until([b';', b')']));
            let goes_on = match self.rest {
                [b';', ..] => taken.ends_with(b"\\"),
                // The last option may lack its `;`.
                [b')', after @ ..] => {
                    let after = first_line(near(after));
                    after.contains(&b';') && !is_another_rule(after)
                }
                _ => false,
            };
            if !goes_on {
                return start[..start.len() - self.rest.len()].trim_ascii();
            }
            self.take(1);
        }
    }
}
