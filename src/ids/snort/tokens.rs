//! Lua's tokens.

use std::rc::Rc;

#[derive(Clone, PartialEq)]
pub enum Token<'a> {
    Name(&'a str),
    Text(Rc<str>),
    Symbol(&'a str),
}

/// The inside of `[[...]]` or `[==[...]==]`, and what follows it.
fn long_bracket(text: &str) -> Option<(&str, &str)> {
    let rest = text.strip_prefix('[')?;
    let level = rest.len() - rest.trim_start_matches('=').len();
    let inside = rest[level..].strip_prefix('[')?;
    Some(inside.split_once(&format!("]{}]", &rest[..level])).unwrap_or((inside, "")))
}

/// After the opening quote: the string's value, and what follows it.
fn quoted(text: &str, quote: char) -> (String, &str) {
    let mut value = String::new();
    let mut characters = text.chars();
    while let Some(next) = characters.next().filter(|&next| next != quote && next != '\n') {
        value.push(match (next == '\\').then(|| characters.next()).flatten() {
            Some('n') => '\n',
            Some('t') => '\t',
            escaped => escaped.unwrap_or(next),
        });
    }
    (value, characters.as_str())
}

/// At most `limit` of them.
pub fn tokens(mut rest: &str, limit: usize) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    loop {
        rest = rest.trim_start();
        let Some(first) = rest.chars().next().filter(|_| tokens.len() < limit) else {
            return tokens;
        };
        if let Some(comment) = rest.strip_prefix("--") {
            let end = long_bracket(comment).or_else(|| comment.split_once('\n'));
            rest = end.map_or("", |(_, after)| after);
            continue;
        }
        let word =
            rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len());
        let (token, after) = if let Some((inside, after)) = long_bracket(rest) {
            (Token::Text(inside.into()), after)
        } else if first == '"' || first == '\'' {
            let (value, after) = quoted(&rest[1..], first);
            (Token::Text(value.into()), after)
        } else if first.is_ascii_digit() {
            (Token::Text(rest[..word].into()), &rest[word..])
        } else if word > 0 {
            (Token::Name(&rest[..word]), &rest[word..])
        } else {
            let is_pair = ["..", "==", "~=", "<=", ">="].iter().any(|pair| rest.starts_with(pair));
            let (symbol, after) = rest.split_at(if is_pair { 2 } else { first.len_utf8() });
            (Token::Symbol(symbol), after)
        };
        tokens.push(token);
        rest = after;
    }
}
