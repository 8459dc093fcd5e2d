//! Evaluates as much Lua as a snort.lua needs, without running it.
//!
//! Assignments of strings, tables and their concatenation are followed, and so is `include`.
//! Whatever is computed, or assigned under a condition, has the value [`Value::Unknown`].
//! A call that may assign anything is noted in [`Lua::unfollowed`].

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Result, anyhow, bail, ensure};

use super::tokens::{Token, tokens};
use crate::text;

/// Of tables, parentheses and includes together.
const MAX_DEPTH: usize = 64;
const MAX_TOKENS: usize = 1 << 20;
const MAX_INCLUDES: usize = 256;
/// All concatenations together.
const MAX_JOINED_BYTES: usize = 64 << 20;
/// The functions that change no table.
const PURE_FUNCTIONS: &str = "assert close concat find format getenv gmatch gsub ipairs len lower \
    match open pairs print read rep snort_whitelist_add_prefix snort_whitelist_append sub tonumber \
    tostring type upper";
/// Snort makes these tables before it reads the first file.
const BUILT_IN_TABLES: &str = "active alerts daq decode host_cache host_tracker hosts network \
    output packets process search_engine";

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Nil,
    Bool(bool),
    /// A string or a number.
    Text(Rc<str>),
    Table(usize),
    Unknown,
}

#[derive(Default)]
pub struct Table {
    pub fields: BTreeMap<Rc<str>, Value>,
    pub items: Vec<Value>,
    /// A field of computed name was assigned to, so any field may have changed.
    pub is_opaque: bool,
}

pub struct Lua {
    /// The first one holds the globals.
    pub tables: Vec<Table>,
    /// The functions that were called to unknown effect, such as `require`.
    pub unfollowed: BTreeSet<Rc<str>>,
    /// Where includes are looked for, if they are not beside the file that names them.
    folders: Vec<PathBuf>,
    tweaks: Option<String>,
    includes: usize,
    tokens: usize,
    joined_bytes: usize,
    /// How many `if`s, loops and functions enclose the current statement.
    blocks: usize,
}

pub const GLOBALS: Value = Value::Table(0);

impl Lua {
    pub fn new(path: &Path, include_path: Option<&str>, tweaks: Option<&str>) -> Self {
        let folders = [include_path.map(Path::new), path.parent(), Some(Path::new(""))];
        let mut tables = vec![Table::default()];
        for name in BUILT_IN_TABLES.split_whitespace() {
            let value = Value::Table(tables.len());
            tables[0].fields.insert(name.into(), value);
            tables.push(Table::default());
        }
        Self {
            tables,
            unfollowed: BTreeSet::new(),
            folders: folders.into_iter().flatten().map(Path::to_owned).collect(),
            tweaks: tweaks.map(str::to_owned),
            includes: 0,
            tokens: 0,
            joined_bytes: 0,
            blocks: 0,
        }
    }

    pub fn run_file(&mut self, path: &Path) -> Result<()> {
        self.run(path, &text::read_string(path)?, 0)
    }

    /// The value at a path of fields, such as `ips.variables`.
    pub fn get(&self, start: &Value, path: &str) -> Value {
        path.split('.').fold(start.clone(), |value, name| self.field(&value, name))
    }

    pub fn table(&self, value: &Value) -> Option<&Table> {
        if let Value::Table(index) = value { Some(&self.tables[*index]) } else { None }
    }

    pub fn field(&self, value: &Value, name: &str) -> Value {
        match self.table(value) {
            Some(table) if table.is_opaque => Value::Unknown,
            Some(table) => table.fields.get(name).cloned().unwrap_or(Value::Nil),
            None if *value == Value::Nil => Value::Nil,
            None => Value::Unknown,
        }
    }

    pub fn run(&mut self, path: &Path, text: &str, depth: usize) -> Result<()> {
        let tokens = tokens(text, MAX_TOKENS - self.tokens);
        self.tokens += tokens.len();
        ensure!(
            self.tokens < MAX_TOKENS,
            "{} has over a million tokens; check that it is the right file",
            path.display()
        );
        let mut chunk = Chunk { lua: self, rest: &tokens, path, depth };
        while !chunk.rest.is_empty() {
            chunk.statement()?;
        }
        Ok(())
    }
}

/// One file, as it is evaluated.
struct Chunk<'a> {
    lua: &'a mut Lua,
    rest: &'a [Token<'a>],
    path: &'a Path,
    depth: usize,
}

/// A field that can be assigned to: its table, and its name if that is known.
type Slot = (Value, Option<Rc<str>>);

impl<'a> Chunk<'a> {
    fn take(&mut self) -> Option<&'a Token<'a>> {
        self.rest.split_off_first()
    }

    fn eat(&mut self, symbol: &str) -> bool {
        let found = self.rest.first() == Some(&Token::Symbol(symbol));
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    /// The one condition that is followed: the stock way of including what `--tweaks` names.
    fn eat_tweaks(&mut self) -> bool {
        if self.rest.first() != Some(&Token::Name("if")) {
            return false;
        }
        let is_bracket = |token: &Token| matches!(token, Token::Symbol("(" | ")"));
        let idiom = tokens("if tweaks ~= nil then include tweaks .. '.lua' end", usize::MAX);
        let mut rest = self.rest.iter();
        let is_it = idiom.iter().all(|word| rest.find(|token| !is_bracket(token)) == Some(word));
        if is_it {
            self.rest = rest.as_slice();
        }
        is_it
    }

    fn statement(&mut self) -> Result<()> {
        if self.eat_tweaks() {
            let tweaks = self.lua.tweaks.clone();
            return tweaks.map_or(Ok(()), |name| self.include(&format!("{name}.lua")));
        }
        match self.take() {
            Some(Token::Name("if" | "do" | "repeat" | "function")) => self.lua.blocks += 1,
            Some(Token::Name("end" | "until")) => {
                self.lua.blocks = self.lua.blocks.saturating_sub(1)
            }
            Some(Token::Name(
                "local" | "then" | "else" | "elseif" | "while" | "for" | "return" | "and" | "or"
                | "not" | "in",
            )) => {}
            Some(Token::Name(name)) => {
                let mut slots = vec![self.suffixes((GLOBALS, Some((*name).into())))?];
                while let [Token::Symbol(","), Token::Name(name), rest @ ..] = self.rest {
                    self.rest = rest;
                    slots.push(self.suffixes((GLOBALS, Some((*name).into())))?);
                }
                if self.eat("=") {
                    let value = self.expression()?;
                    let is_sure = self.lua.blocks == 0 && slots.len() == 1;
                    for slot in slots {
                        self.assign(slot, if is_sure { value.clone() } else { Value::Unknown });
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn assign(&mut self, (table, name): Slot, value: Value) {
        let Value::Table(index) = table else {
            // Such as `_G`, which holds the globals. Where a path of Lua's own leads does not matter.
            if !matches!(name.as_deref(), Some("path" | "cpath")) {
                self.lua.tables[0].is_opaque = true;
            }
            return;
        };
        let table = &mut self.lua.tables[index];
        match name {
            Some(name) if !name.starts_with(|first: char| first.is_ascii_digit()) => {
                table.fields.insert(name, value);
            }
            // It takes the place of some item.
            Some(_) => table.is_opaque = true,
            None => table.is_opaque = true,
        }
    }

    fn read(&self, (table, name): &Slot) -> Value {
        name.as_ref().map_or(Value::Unknown, |name| self.lua.field(table, name))
    }

    /// Follows `.name`, `[key]` and calls.
    fn suffixes(&mut self, mut slot: Slot) -> Result<Slot> {
        loop {
            slot = match self.rest {
                [Token::Symbol("." | ":"), Token::Name(name), rest @ ..] => {
                    self.rest = rest;
                    (self.read(&slot), Some((*name).into()))
                }
                [Token::Symbol("["), ..] => (self.read(&slot), self.key()?),
                [Token::Symbol("("), ..] if slot.1.as_deref() == Some("insert") => {
                    let arguments = self.arguments()?;
                    self.insert(arguments)?;
                    (Value::Unknown, None)
                }
                [Token::Symbol("(" | "{") | Token::Text(_), ..] => {
                    let argument = self.operand()?;
                    self.call(slot.1.as_deref(), argument)?;
                    (Value::Unknown, None)
                }
                _ => return Ok(slot),
            };
        }
    }

    fn arguments(&mut self) -> Result<Vec<Value>> {
        self.eat("(");
        let mut arguments = vec![self.expression()?];
        while self.eat(",") {
            arguments.push(self.expression()?);
        }
        self.eat(")");
        Ok(arguments)
    }

    /// `table.insert`. The order of items means nothing to the profile.
    fn insert(&mut self, arguments: Vec<Value>) -> Result<()> {
        match &arguments[..] {
            [Value::Table(index), .., item] if self.lua.blocks == 0 => {
                self.lua.tables[*index].items.push(item.clone());
                Ok(())
            }
            _ => self.call(Some("insert"), arguments.into_iter().next().unwrap_or(Value::Nil)),
        }
    }

    fn key(&mut self) -> Result<Option<Rc<str>>> {
        self.eat("[");
        let key = self.expression()?;
        self.eat("]");
        Ok(if let Value::Text(key) = key { Some(key) } else { None })
    }

    fn call(&mut self, function: Option<&str>, first_argument: Value) -> Result<()> {
        match (function, first_argument) {
            (Some("include" | "dofile"), Value::Text(name)) => self.include(&name)?,
            (Some("insert" | "remove"), Value::Table(index)) => {
                self.lua.tables[index].is_opaque = true
            }
            (Some(name), _) if PURE_FUNCTIONS.split_whitespace().any(|pure| pure == name) => {}
            (name, _) => _ = self.lua.unfollowed.insert(name.unwrap_or("a function").into()),
        }
        Ok(())
    }

    fn include(&mut self, name: &str) -> Result<()> {
        self.lua.includes += 1;
        ensure!(
            self.lua.includes <= MAX_INCLUDES && self.depth < MAX_DEPTH,
            "{}: too many includes; check that no file includes itself",
            self.path.display()
        );
        let folders = self.path.parent().into_iter().chain(self.lua.folders.iter().map(|it| &**it));
        match folders.map(|folder| folder.join(name)).find(|path| path.is_file()) {
            Some(path) => self.lua.run(&path, &text::read_string(&path)?, self.depth + 1),
            None if self.lua.blocks > 0 => self.call(Some("include"), Value::Unknown),
            None => bail!(
                "{} includes {name:?}, which is missing; put it beside that file",
                self.path.display()
            ),
        }
    }

    fn expression(&mut self) -> Result<Value> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let path = self.path.display();
            return Err(anyhow!("{path}: tables are nested over {MAX_DEPTH} deep; flatten them"));
        }
        let mut value = self.operand()?;
        while let [
            operator @ (Token::Symbol(
                ".." | "+" | "-" | "*" | "/" | "%" | "^" | "." | "==" | "~=" | "<" | ">" | "<="
                | ">=",
            )
            | Token::Name("and" | "or")),
            rest @ ..,
        ] = self.rest
        {
            self.rest = rest;
            value = match (value, operator, self.operand()?) {
                (Value::Text(left), Token::Symbol(".."), Value::Text(right))
                    if self.lua.joined_bytes < MAX_JOINED_BYTES =>
                {
                    self.lua.joined_bytes += left.len() + right.len();
                    Value::Text(format!("{left}{right}").into())
                }
                _ => Value::Unknown,
            };
        }
        self.depth -= 1;
        Ok(value)
    }

    fn operand(&mut self) -> Result<Value> {
        Ok(match self.take() {
            Some(Token::Text(text)) => Value::Text(text.clone()),
            Some(Token::Name("nil")) => Value::Nil,
            Some(Token::Name(truth @ ("true" | "false"))) => Value::Bool(*truth == "true"),
            Some(Token::Name("function")) => {
                self.skip_function();
                Value::Unknown
            }
            Some(Token::Symbol("-")) if matches!(self.rest, [Token::Text(_), ..]) => {
                match self.take() {
                    Some(Token::Text(number)) => Value::Text(format!("-{number}").into()),
                    _ => Value::Unknown,
                }
            }
            Some(Token::Name("not") | Token::Symbol("-" | "#")) => {
                self.expression().map(|_| Value::Unknown)?
            }
            Some(Token::Name(name)) => {
                let slot = self.suffixes((GLOBALS, Some((*name).into())))?;
                self.read(&slot)
            }
            Some(Token::Symbol("{")) => self.table()?,
            Some(Token::Symbol("(")) if !self.eat(")") => {
                let first = self.expression()?;
                while self.eat(",") {
                    self.expression()?;
                }
                self.eat(")");
                let is_indexed = matches!(self.rest, [Token::Symbol(":" | "["), ..]);
                if is_indexed { Value::Unknown } else { first }
            }
            _ => Value::Unknown,
        })
    }

    fn skip_function(&mut self) {
        let mut open = 1_usize;
        while open > 0 {
            match self.take() {
                Some(Token::Name("if" | "do" | "function")) => open += 1,
                Some(Token::Name("end")) | None => open -= 1,
                _ => {}
            }
        }
    }

    fn table(&mut self) -> Result<Value> {
        let mut table = Table::default();
        while !self.rest.is_empty() && !self.eat("}") {
            let name = match self.rest {
                [Token::Symbol("," | ";"), rest @ ..] => {
                    self.rest = rest;
                    continue;
                }
                [Token::Name(name), Token::Symbol("="), rest @ ..] => {
                    self.rest = rest;
                    Some((*name).into())
                }
                [Token::Symbol("["), ..] => self.key()?.filter(|_| self.eat("=")),
                _ => None,
            };
            let value = self.expression()?;
            match name {
                Some(name) => _ = table.fields.insert(name, value),
                None => table.items.push(value),
            }
        }
        self.lua.tables.push(table);
        Ok(Value::Table(self.lua.tables.len() - 1))
    }
}
