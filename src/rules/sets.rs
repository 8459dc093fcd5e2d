//! A header's addresses and ports: lists, negations and variables.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::syntax::excerpt;
use super::{Addresses, Ports, Ranges};

/// Of lists, negations and variables together.
const MAX_DEPTH: usize = 64;

/// A family and a number in it. Ports and IPv4 addresses are family 0, IPv6 addresses family 1.
type Point = (u8, u128);

/// Sorted spans that do not touch.
#[derive(Clone, Default)]
struct Set(Vec<Range<Point>>);

impl Set {
    const UNIVERSE: Range<Point> = (0, 0)..(2, 0);

    fn all() -> Self {
        Self(vec![Self::UNIVERSE])
    }

    fn between(family: u8, first: u128, last: u128) -> Option<Self> {
        let end = last.checked_add(1).map_or((family + 1, 0), |end| (family, end));
        let span = (family, first)..end;
        (first <= last).then(|| Self(vec![span]))
    }

    fn union<'a>(sets: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut spans: Vec<_> = sets.into_iter().flat_map(|set| set.0.iter().cloned()).collect();
        spans.sort_unstable_by_key(|span| span.start);
        spans.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches {
                kept.end = kept.end.max(next.end);
            }
            touches
        });
        Self(spans)
    }

    fn complement(&self) -> Self {
        let starts = [Self::UNIVERSE.start].into_iter().chain(self.0.iter().map(|span| span.end));
        let ends = self.0.iter().map(|span| span.start).chain([Self::UNIVERSE.end]);
        Self(
            starts.zip(ends).map(|(start, end)| start..end).filter(|gap| !gap.is_empty()).collect(),
        )
    }

    /// What a list means: all that it names, or everything if it names nothing, less the rest.
    fn of_list(included: &Self, excluded: &Self) -> Self {
        let outside = if included.0.is_empty() { Self::default() } else { included.complement() };
        Self::union([&outside, excluded]).complement()
    }

    fn ranges<T: TryFrom<u128>>(&self, family: u8, max: u128) -> Ranges<T> {
        let clip = |span: &Range<Point>| {
            let (start, end) = (span.start.max((family, 0)), span.end.min((family + 1, 0)));
            let last = if end.0 == family { end.1.checked_sub(1)?.min(max) } else { max };
            (start < end).then_some(T::try_from(start.1).ok()?..=T::try_from(last).ok()?)
        };
        Ranges(self.0.iter().filter_map(clip).collect())
    }
}

/// The IDSs differ on a list inside a negation, so both ways to read one are kept.
#[derive(Clone)]
struct Readings {
    /// Each list is a set of its own.
    nested: Set,
    /// All the leaves form one list; these are under an even number of negations.
    included: Set,
    excluded: Set,
    names_zero: bool,
}

impl Readings {
    fn leaf(set: Set) -> Self {
        Self { included: set.clone(), nested: set, excluded: Set::default(), names_zero: false }
    }

    fn negated(&self) -> Self {
        let (included, excluded) = (self.excluded.clone(), self.included.clone());
        Self { nested: self.nested.complement(), included, excluded, names_zero: self.names_zero }
    }

    fn widest(&self) -> Set {
        Set::union([&self.nested, &Set::of_list(&self.included, &self.excluded)])
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    Addresses,
    Ports,
}

/// Why a set is taken to be `any`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unresolved {
    Unset(String),
    Malformed(String),
}

type Resolved<T> = Result<T, Unresolved>;

/// The variables, and the sets made so far, which the rules share.
#[derive(Default)]
pub struct Variables {
    /// From the command line. These beat all others.
    fixed: FxHashMap<String, String>,
    defined: FxHashMap<String, String>,
    readings: FxHashMap<(Kind, String), Resolved<Rc<Readings>>>,
    addresses: FxHashMap<String, Resolved<Arc<Addresses>>>,
    ports: FxHashMap<String, Resolved<Arc<Ports>>>,
}

impl Variables {
    pub fn new(fixed: &[(String, String)]) -> Self {
        let bare = |name: &str| name.trim().trim_start_matches('$').to_owned();
        let fixed = fixed.iter().map(|(name, value)| (bare(name), value.clone())).collect();
        Self { fixed, ..Self::default() }
    }

    pub fn define(&mut self, name: &str, value: &str) {
        // A definition may extend the earlier one of its own name.
        let earlier = self.defined.get(name).filter(|earlier| earlier.len() < 1 << 16);
        let own_name = format!("${name}");
        let value = match earlier.zip(value.split_once(&own_name)) {
            Some((earlier, (before, after))) if after.starts_with([',', ']']) => {
                format!("{before}[{earlier}]{after}")
            }
            _ => value.to_owned(),
        };
        self.defined.insert(name.to_owned(), value);
        self.readings.clear();
        self.addresses.clear();
        self.ports.clear();
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        let value = self.fixed.get(name).or_else(|| self.defined.get(name))?;
        Some(value.trim().trim_matches(['"', '\'']))
    }

    pub fn addresses(&mut self, text: &str) -> Resolved<Arc<Addresses>> {
        if let Some(known) = self.addresses.get(text) {
            return known.clone();
        }
        let made = self.list(Kind::Addresses, text, 0).and_then(|readings| {
            let set = readings.widest();
            let (v4, v6) = (set.ranges(0, u32::MAX.into()), set.ranges(1, u128::MAX));
            let is_empty = v4.0.is_empty() && v6.0.is_empty();
            let addresses = Addresses { v4, v6, names_zero: readings.names_zero };
            (!is_empty).then(|| addresses.into()).ok_or_else(|| empty(text))
        });
        self.addresses.entry(text.to_owned()).or_insert(made).clone()
    }

    pub fn ports(&mut self, text: &str) -> Resolved<Arc<Ports>> {
        if let Some(known) = self.ports.get(text) {
            return known.clone();
        }
        let made = self.list(Kind::Ports, text, 0).and_then(|readings| {
            let ports = readings.widest().ranges(0, u16::MAX.into());
            (!ports.0.is_empty()).then(|| ports.into()).ok_or_else(|| empty(text))
        });
        self.ports.entry(text.to_owned()).or_insert(made).clone()
    }

    fn list(&mut self, kind: Kind, text: &str, depth: usize) -> Resolved<Rc<Readings>> {
        let mut members = Vec::new();
        for member in list_members(text).ok_or_else(|| malformed(text))? {
            members.push((member.starts_with('!'), self.member(kind, member, depth + 1)?));
        }
        match members.as_slice() {
            [] => return Err(empty(text)),
            [(_, only)] => return Ok(only.clone()),
            _ => {}
        }
        let plain = members.iter().filter(|(negated, _)| !negated).map(|(_, it)| &it.nested);
        let negated = members.iter().filter(|(negated, _)| *negated);
        let removed: Vec<Set> = negated.map(|(_, it)| it.nested.complement()).collect();
        Ok(Rc::new(Readings {
            nested: Set::of_list(&Set::union(plain), &Set::union(&removed)),
            included: Set::union(members.iter().map(|(_, it)| &it.included)),
            excluded: Set::union(members.iter().map(|(_, it)| &it.excluded)),
            names_zero: members.iter().any(|(_, it)| it.names_zero),
        }))
    }

    fn member(&mut self, kind: Kind, text: &str, depth: usize) -> Resolved<Rc<Readings>> {
        if depth > MAX_DEPTH {
            let problem = "lists and variables are nested over 64 deep, or in a circle";
            return Err(Unresolved::Malformed(problem.into()));
        }
        if let Some(inside) = text.strip_prefix('!') {
            return Ok(self.member(kind, inside.trim_start(), depth + 1)?.negated().into());
        }
        if let Some(inside) = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')) {
            return self.list(kind, inside, depth);
        }
        if let Some(name) = text.strip_prefix('$') {
            return self.variable(kind, name.trim_matches(['(', ')', '{', '}']), depth);
        }
        let leaf = match kind {
            _ if text.eq_ignore_ascii_case("any") => Some(Readings::leaf(Set::all())),
            Kind::Addresses => address_leaf(text),
            Kind::Ports => port_leaf(text).map(Readings::leaf),
        };
        leaf.map(Rc::new).ok_or_else(|| malformed(text))
    }

    fn variable(&mut self, kind: Kind, name: &str, depth: usize) -> Resolved<Rc<Readings>> {
        let key = (kind, name.to_owned());
        if let Some(known) = self.readings.get(&key) {
            return known.clone();
        }
        let value = self.get(name).ok_or_else(|| Unresolved::Unset(excerpt(name.as_bytes())))?;
        let value = value.to_owned();
        let made = self.list(kind, &value, depth);
        self.readings.entry(key).or_insert(made).clone()
    }
}

fn malformed(text: &str) -> Unresolved {
    Unresolved::Malformed(format!("`{}` is no address, port or list", excerpt(text.as_bytes())))
}

fn empty(text: &str) -> Unresolved {
    Unresolved::Malformed(format!("`{}` leaves nothing to match", excerpt(text.as_bytes())))
}

/// Splits at the commas and spaces outside brackets. `None` if the brackets do not pair up.
fn list_members(text: &str) -> Option<Vec<&str>> {
    let mut members = Vec::new();
    let (mut start, mut depth, mut after_bang) = (0, 0_usize, false);
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            b'[' => depth += 1,
            b']' => depth = depth.checked_sub(1)?,
            _ if byte.is_ascii_whitespace() && after_bang => continue,
            _ if depth == 0 && (byte == b',' || byte.is_ascii_whitespace()) => {
                members.push(&text[start..at]);
                start = at + 1;
            }
            _ => {}
        }
        after_bang = byte == b'!';
    }
    members.push(&text[start..]);
    members.retain(|member| !member.is_empty());
    (depth == 0).then_some(members)
}

fn port_leaf(text: &str) -> Option<Set> {
    let (first, last) = text.split_once(':').unwrap_or((text, text));
    let port = |text: &str, open| if text.is_empty() { Some(open) } else { text.parse().ok() };
    Set::between(0, port(first, 0)?.into(), port(last, u16::MAX)?.into())
}

fn address_leaf(text: &str) -> Option<Readings> {
    let point = |text: &str| match text.parse().ok()? {
        IpAddr::V4(address) => Some((0, u128::from(address.to_bits()))),
        IpAddr::V6(address) => Some((1, address.to_bits())),
    };
    if let Some((first, last)) = text.split_once('-') {
        let (first, last) = point(first).zip(point(last)).filter(|(a, b)| a.0 == b.0)?;
        return Set::between(first.0, first.1, last.1).map(Readings::leaf);
    }
    let (address, prefix) = text.split_once('/').map_or((text, None), |(a, p)| (a, Some(p)));
    let (family, address) = point(address)?;
    let width = if family == 0 { 32 } else { 128 };
    let prefix = match prefix.map(|prefix| (prefix.parse::<Ipv4Addr>(), prefix)) {
        None => width,
        Some((Ok(mask), _)) => Some(mask.to_bits().leading_ones())
            .filter(|&ones| family == 0 && ones == mask.to_bits().count_ones())?,
        Some((_, length)) => length.parse().ok().filter(|&length| length <= width)?,
    };
    let host_bits = u128::MAX.checked_shr(128 - width + prefix).unwrap_or(0);
    let mut leaf = Readings::leaf(Set::between(family, address & !host_bits, address | host_bits)?);
    if prefix == 0 {
        // Snort takes 0.0.0.0/0 for every address of either family.
        leaf.included = Set::all();
    }
    leaf.names_zero = prefix > 0 && address & !host_bits == 0;
    Some(leaf)
}
