//! PCRE2, the engine of both IDSs.

use std::fmt::Write;
use std::ops::Range;
use std::sync::OnceLock;

use pcre2::bytes::RegexBuilder;

/// The stack that the compiled code may grow to before it gives up.
const JIT_STACK: usize = 1 << 20;

pub struct Regex {
    searching: pcre2::bytes::Regex,
    /// The same, bound to the subject's start. Few patterns ever need it.
    at_start: OnceLock<Option<pcre2::bytes::Regex>>,
    flags: String,
    /// False if writing the pattern out for the bindings may have changed its meaning.
    is_faithful: bool,
    /// Where the subject starts can turn a failure into a match.
    pub minds_start: bool,
    /// So can where it ends.
    pub minds_end: bool,
    /// The start can matter even to a match that begins after it.
    pub looks_behind: bool,
    /// It plainly matches only at the start, so a search is short.
    pub is_anchored: bool,
}

/// PCRE2 reached one of its limits, or cannot be asked.
pub struct GaveUp;

impl Regex {
    /// The flags are among `ismxAEG`.
    pub fn new(source: &[u8], flags: &str) -> Result<Self, pcre2::Error> {
        let has = |flag: char| flags.contains(flag);
        let mut pattern = respell(source, has('E') && !has('m'));
        let mentions = |signs: &[&str]| signs.iter().any(|sign| pattern.contains(sign));
        let minds_both = mentions(&["\\b", "\\B", "(*"]);
        let has_caret = pattern.match_indices('^').any(|(at, _)| !opens_class(&pattern[..at]));
        let minds_start = minds_both || has_caret || has('A') || mentions(&["\\A", "\\G", "(?<!"]);
        let minds_end = minds_both
            || mentions(&["$", "\\z", "\\Z", "(?!", "(?>", "(?(", "++", "*+", "?+", "}+"]);
        let looks_behind = mentions(&["(?<"]);
        let is_anchored = has('A') || pattern.starts_with('^') && !has('m');
        if has('G') {
            pattern.insert_str(0, "(?U)");
        }
        if has('A') {
            pattern = anchored(&pattern, flags);
        }
        let searching = build(&pattern, flags)?;
        let (at_start, flags) = (OnceLock::new(), flags.to_owned());
        // In extended mode this byte is white space, and its escape is not.
        let is_faithful = !(source.contains(&0x85) && (has('x') || sets_extended(source)));
        Ok(Self {
            searching,
            at_start,
            flags,
            is_faithful,
            minds_start,
            minds_end,
            looks_behind,
            is_anchored,
        })
    }

    /// Makes [`find`](Self::find) give up after this many of PCRE2's steps.
    pub fn limited_to(self, steps: u32) -> Result<Self, pcre2::Error> {
        let pattern = format!("(*LIMIT_MATCH={steps}){}", self.searching.as_str());
        Ok(Self { searching: build(&pattern, &self.flags)?, ..self })
    }

    /// The first match that begins at or after `from`.
    pub fn find(&self, subject: &[u8], from: usize) -> Result<Option<Range<usize>>, GaveUp> {
        let regex = self.is_faithful.then_some(&self.searching).ok_or(GaveUp)?;
        regex
            .find_at(subject, from)
            .map(|found| found.map(|m| m.start()..m.end()))
            .map_err(|_| GaveUp)
    }

    /// The match that begins at the subject's start.
    pub fn find_at_start(&self, subject: &[u8]) -> Result<Option<Range<usize>>, GaveUp> {
        let compile = || build(&anchored(self.searching.as_str(), &self.flags), &self.flags).ok();
        let regex = self
            .at_start
            .get_or_init(compile)
            .as_ref()
            .filter(|_| self.is_faithful)
            .ok_or(GaveUp)?;
        regex.find(subject).map(|found| found.map(|m| m.start()..m.end())).map_err(|_| GaveUp)
    }
}

fn opens_class(before: &str) -> bool {
    before.ends_with('[') && !before.ends_with("\\[")
}

fn sets_extended(source: &[u8]) -> bool {
    memchr::memmem::find_iter(source, "(?").any(|at| {
        let is_flag = |byte: &&u8| byte.is_ascii_alphabetic() || **byte == b'^';
        source[at + 2..].iter().take_while(is_flag).any(|&flag| flag == b'x')
    })
}

fn build(pattern: &str, flags: &str) -> Result<pcre2::bytes::Regex, pcre2::Error> {
    // Only groups backtrack deeply, and a stack of its own costs every pattern a mapping.
    let stack =
        [")*", ")+", "){"].iter().any(|repeat| pattern.contains(repeat)).then_some(JIT_STACK);
    RegexBuilder::new()
        .caseless(flags.contains('i'))
        .dotall(flags.contains('s'))
        .multi_line(flags.contains('m'))
        .extended(flags.contains('x'))
        .jit_if_available(true)
        .max_jit_stack_size(stack)
        .build(pattern)
}

fn anchored(pattern: &str, flags: &str) -> String {
    // `\E` ends an open quotation, and the newline an open comment.
    format!("\\A(?:{pattern}\\E{})", if flags.contains('x') { "\n" } else { "" })
}

/// The bindings take neither bytes outside UTF-8 nor flag `E`, so both are written out.
/// So are the escapes that PCRE1 took for plain letters.
fn respell(source: &[u8], dollar_is_end: bool) -> String {
    let mut pattern = String::with_capacity(source.len());
    let (mut escaped, mut quoted) = (false, false);
    let mut class_from = None;
    for (at, &byte) in source.iter().enumerate() {
        let is_plain = !escaped && !quoted;
        match byte {
            0x80.. => {
                let (before, after) =
                    if quoted { ("\\E\\", "\\Q") } else { (if escaped { "" } else { "\\" }, "") };
                let _ = write!(pattern, "{before}x{byte:02x}{after}");
            }
            b'$' if is_plain && class_from.is_none() && dollar_is_end => pattern.push_str("\\z"),
            _ if escaped && !quoted && b"ijmqyFIJMOTY".contains(&byte) => {
                let _ = write!(pattern, "x{byte:02x}");
            }
            _ => pattern.push(char::from(byte)),
        }
        match (byte, class_from) {
            (b'Q', _) if escaped => quoted = true,
            (b'E', _) if escaped => quoted = false,
            (b'[', None) if is_plain => class_from = Some(at + 1),
            // A bracket right after the opening one is a member, and `:]` ends a named class.
            (b']', Some(from)) if is_plain => {
                let members = &source[from..at];
                let in_name =
                    members.ends_with(b":") && memchr::memmem::find(members, b"[:").is_some();
                if !matches!(members, b"" | b"^") && !in_name {
                    class_from = None;
                }
            }
            _ => {}
        }
        escaped = byte == b'\\' && (quoted || !escaped);
    }
    pattern
}
