//! Glushkov's construction: a position for each byte of the pattern, and which may follow which.

use smallvec::{SmallVec, smallvec};

use super::boundary::Boundary;
use super::tree::Node;
use crate::automata::ByteSet;

/// A count is written out up to this many positions; `x{1000}` becomes `x{256,}`.
const MAX_REQUIRED_POSITIONS: usize = 256;
/// Each optional copy costs a matcher an irregular edge; `x{2,1000}` becomes `x{2,}`.
const MAX_OPTIONAL_POSITIONS: usize = 64;
/// Nodes visited plus links made. Past it, the counts go, and then the whole pattern.
const MAX_WORK: usize = 200_000;

/// Positions, each with the condition that must hold on the way into it, or out of it.
pub type Gates = SmallVec<[(usize, Boundary); 2]>;

pub struct Link {
    pub from: usize,
    pub to: usize,
    pub when: Boundary,
}

/// How the matches of a node begin and end.
pub struct Ends {
    pub first: Gates,
    pub last: Gates,
    /// Where it matches without taking a byte.
    pub empty: Boundary,
}

pub struct Positions {
    pub bytes: Vec<ByteSet>,
    pub links: Vec<Link>,
    pub ends: Ends,
    pub widened: Option<&'static str>,
}

impl Positions {
    pub fn of(tree: &Node) -> Self {
        let attempt = |writes_out_counts| {
            let mut builder = Builder { writes_out_counts, ..Builder::default() };
            let ends = builder.node(tree)?;
            let widened = builder.cut_a_count.then_some("large count");
            Some(Self { bytes: builder.bytes, links: builder.links, ends, widened })
        };
        attempt(true).or_else(|| attempt(false)).unwrap_or_else(|| Self {
            bytes: Vec::new(),
            links: Vec::new(),
            ends: Ends::without_bytes(Boundary::ALWAYS),
            widened: Some("large pattern"),
        })
    }
}

impl Ends {
    fn without_bytes(empty: Boundary) -> Self {
        Self { first: Gates::new(), last: Gates::new(), empty }
    }

    fn optional(self) -> Self {
        Self { empty: Boundary::ALWAYS, ..self }
    }
}

/// Its methods return `None` when the work runs out.
#[derive(Default)]
struct Builder {
    bytes: Vec<ByteSet>,
    links: Vec<Link>,
    work: usize,
    writes_out_counts: bool,
    cut_a_count: bool,
}

impl Builder {
    fn spend(&mut self, work: usize) -> Option<()> {
        self.work = self.work.saturating_add(work);
        (self.work <= MAX_WORK).then_some(())
    }

    fn node(&mut self, node: &Node) -> Option<Ends> {
        self.spend(1)?;
        match node {
            Node::Bytes(bytes) => {
                let gates: Gates = smallvec![(self.bytes.len(), Boundary::ALWAYS)];
                self.bytes.push(*bytes);
                Some(Ends { first: gates.clone(), last: gates, empty: Boundary::NEVER })
            }
            Node::Assert(boundary) => Some(Ends::without_bytes(*boundary)),
            Node::Sequence(items) => {
                let start = Ends::without_bytes(Boundary::ALWAYS);
                items.iter().try_fold(start, |so_far, item| self.append(so_far, item))
            }
            Node::Choice(branches) => {
                let mut all = Ends::without_bytes(Boundary::NEVER);
                for branch in branches {
                    let branch = self.node(branch)?;
                    all.first.extend(branch.first);
                    all.last.extend(branch.last);
                    all.empty = all.empty | branch.empty;
                }
                Some(all)
            }
            Node::Repeat { body, min, max } => self.repeat(body, *min, *max),
        }
    }

    fn repeat(&mut self, body: &Node, min: usize, max: Option<usize>) -> Option<Ends> {
        let mut required = Ends::without_bytes(Boundary::ALWAYS);
        if max == Some(0) {
            return Some(required);
        }
        // The first copy shows how many more there is room for.
        let before = self.bytes.len();
        let mut copy = self.node(body)?;
        let size = (self.bytes.len() - before).max(1);
        let room = |positions: usize| if self.writes_out_counts { positions / size } else { 0 };
        let kept_min = min.min(room(MAX_REQUIRED_POSITIONS).max(1));
        let kept_max =
            max.filter(|max| kept_min == min && max - min <= room(MAX_OPTIONAL_POSITIONS).max(1));
        self.cut_a_count |= (kept_min, kept_max) != (min, max);

        for _ in 1..kept_min {
            required = self.join(required, copy)?;
            copy = self.node(body)?;
        }
        // Optional copies nest as `((x?x)?x)?x`: one jump ahead, and from there on a plain chain.
        match kept_max {
            None => self.link(&copy.last, &copy.first)?,
            Some(max) => {
                for _ in min.max(1)..max {
                    copy = self.append(copy.optional(), body)?;
                }
            }
        }
        self.join(required, if min == 0 { copy.optional() } else { copy })
    }

    fn append(&mut self, head: Ends, node: &Node) -> Option<Ends> {
        let tail = self.node(node)?;
        self.join(head, tail)
    }

    fn join(&mut self, mut head: Ends, mut tail: Ends) -> Option<Ends> {
        self.link(&head.last, &tail.first)?;
        self.spend(head.last.len() + tail.first.len())?;
        head.first.extend(across(&tail.first, head.empty));
        tail.last.extend(across(&head.last, tail.empty));
        Some(Ends { first: head.first, last: tail.last, empty: head.empty & tail.empty })
    }

    fn link(&mut self, sources: &Gates, targets: &Gates) -> Option<()> {
        self.spend(sources.len().saturating_mul(targets.len()))?;
        for &(from, leaving) in sources {
            self.links.extend(across(targets, leaving).map(|(to, when)| Link { from, to, when }));
        }
        Some(())
    }
}

/// The gates that can still be passed when `condition` must hold at the same place.
fn across(gates: &Gates, condition: Boundary) -> impl Iterator<Item = (usize, Boundary)> {
    let narrowed = gates.iter().map(move |&(position, when)| (position, when & condition));
    narrowed.filter(|&(_, when)| when != Boundary::NEVER)
}
