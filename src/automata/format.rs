//! The text formats `.fa` and `.pa`.

use std::fmt::Write;

use rustc_hash::FxHashMap;

use super::{ByteSet, Edge, Nfa, Pa, PaEdge, StateId, with_single_start};

const MAX_NFA_STATES: usize = 1 << 24;
const MAX_PA_STATES: usize = 1 << 16;
/// Rounded probabilities may add up to a little over 1. More than this is a mistake.
const MAX_ROW_SUM: f64 = 1.05;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum FormatError {
    #[error("line {line}: expected {expected}, found `{found}`")]
    Unexpected { line: usize, expected: &'static str, found: String },
    #[error("the file is empty; its first line should be the initial state's number")]
    Empty,
    #[error("the automaton has more than {0} states, which is the limit")]
    TooLarge(usize),
    #[error("state 0, where a model starts, has no transition and no final weight")]
    NoStart,
    #[error("the probabilities of state {state} add up to {sum:.3}; they should add up to 1")]
    NotADistribution { state: u64, sum: f64 },
}

impl Nfa {
    pub fn read_fa(text: &str) -> Result<Self, FormatError> {
        Self::read_fa_numbered(text).map(|(nfa, _)| nfa)
    }

    /// Also returns the file's own number for each state. The numbers ascend.
    pub fn read_fa_numbered(text: &str) -> Result<(Self, Vec<u64>), FormatError> {
        let mut lines = lines(text).filter(|line| !line.text.starts_with(':'));
        let first = lines.next().ok_or(FormatError::Empty)?;
        let initial = first.text.parse().map_err(|_| first.error("the initial state's number"))?;
        let mut transitions: FxHashMap<(u64, u64), ByteSet> = FxHashMap::default();
        let mut finals = Vec::new();
        for line in lines {
            match line.fields() {
                [Some(state), None, ..] => finals.push(line.state(state)?),
                [Some(source), Some(target), Some(byte), None, ..] => {
                    let ends = (line.state(source)?, line.state(target)?);
                    transitions.entry(ends).or_default().insert(line.byte(byte)?);
                }
                _ => return Err(line.error("`SOURCE TARGET 0xBYTE` or a final state")),
            }
        }

        let ends = transitions.keys().flat_map(|&(source, target)| [source, target]);
        let numbers = Numbers::new(ends.chain(finals.clone()).chain([initial]), MAX_NFA_STATES)?;
        let mut edges = vec![Vec::new(); numbers.0.len()];
        for ((source, target), bytes) in transitions {
            edges[numbers.id(source) as usize].push(Edge { bytes, target: numbers.id(target) });
        }
        let mut nfa = Self::from_edges(edges);
        nfa.set_initial(numbers.id(initial));
        finals.into_iter().for_each(|state| nfa.set_final(numbers.id(state)));
        Ok((nfa, numbers.0))
    }

    /// The format has one initial state, so an automaton with several may gain a state.
    pub fn write_fa(&self) -> String {
        let nfa = with_single_start(self);
        let mut text = format!("{}\n", nfa.initial()[0]);
        for source in nfa.states() {
            for Edge { bytes, target } in nfa.edges(source) {
                for byte in bytes.iter() {
                    let _ = writeln!(text, "{source} {target} {byte:#04x}");
                }
            }
        }
        text.extend(nfa.finals().map(|state| format!("{state}\n")));
        text
    }
}

impl Pa {
    pub fn read_pa(text: &str) -> Result<Self, FormatError> {
        let (mut transitions, mut finals) = (Vec::new(), Vec::new());
        for line in lines(text) {
            match line.fields() {
                [Some(state), Some(weight), None, ..] => {
                    finals.push((line.state(state)?, line.probability(weight)?));
                }
                [Some(source), Some(target), Some(byte), Some(weight), None] => {
                    let ends = [line.state(source)?, line.state(target)?];
                    transitions.push((ends, line.byte(byte)?, line.probability(weight)?));
                }
                _ => {
                    return Err(
                        line.error("`SOURCE TARGET BYTE PROBABILITY` or `STATE PROBABILITY`")
                    );
                }
            }
        }

        let ends = transitions.iter().flat_map(|&(ends, ..)| ends);
        let named = ends.chain(finals.iter().map(|&(state, _)| state)).chain([0]);
        let numbers = Numbers::new(named, MAX_PA_STATES)?;
        let count = numbers.0.len();
        let mut pa =
            Self { initial: 0, edges: vec![Vec::new(); count], final_weights: vec![0.0; count] };
        for ([source, target], byte, probability) in transitions {
            let edge = PaEdge { byte, target: numbers.id(target), probability };
            pa.edges[numbers.id(source) as usize].push(edge);
        }
        for (state, weight) in finals {
            pa.final_weights[numbers.id(state) as usize] += weight;
        }
        for ((edges, ending), state) in
            pa.edges.iter_mut().zip(&mut pa.final_weights).zip(numbers.0)
        {
            edges.sort_by_key(|edge| (edge.byte, edge.target));
            let sum = *ending + edges.iter().map(|edge| edge.probability).sum::<f64>();
            if sum > MAX_ROW_SUM {
                return Err(FormatError::NotADistribution { state, sum });
            } else if state == 0 && sum == 0.0 {
                return Err(FormatError::NoStart);
            }
            // A state's weights add up, and a row may exceed 1 a little.
            *ending = ending.min(1.0);
        }
        Ok(pa)
    }

    pub fn write_pa(&self) -> String {
        // The format starts at state 0, so that and the initial state swap numbers.
        let number = |state: StateId| match state {
            0 => self.initial,
            _ if state == self.initial => 0,
            _ => state,
        };
        let mut text = String::new();
        for (source, edges) in (0..).zip(&self.edges) {
            for &PaEdge { byte, target, probability } in edges {
                let _ =
                    writeln!(text, "{} {} {byte} {probability:e}", number(source), number(target));
            }
        }
        for (state, weight) in (0..).zip(&self.final_weights).filter(|(_, w)| **w > 0.0) {
            let _ = writeln!(text, "{} {weight:e}", number(state));
        }
        text
    }
}

/// A file's state numbers, which may be sparse, in ascending order.
struct Numbers(Vec<u64>);

impl Numbers {
    fn new(numbers: impl Iterator<Item = u64>, limit: usize) -> Result<Self, FormatError> {
        let mut numbers: Vec<u64> = numbers.collect();
        numbers.sort_unstable();
        numbers.dedup();
        if numbers.len() > limit { Err(FormatError::TooLarge(limit)) } else { Ok(Self(numbers)) }
    }

    fn id(&self, number: u64) -> StateId {
        self.0.partition_point(|&other| other < number) as StateId
    }
}

struct Line<'a> {
    number: usize,
    text: &'a str,
}

fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    let numbered = (1..).zip(text.lines()).map(|(number, text)| Line { number, text: text.trim() });
    numbered.filter(|line| !line.text.is_empty())
}

impl Line<'_> {
    fn fields(&self) -> [Option<&str>; 5] {
        let mut fields = self.text.split_ascii_whitespace();
        std::array::from_fn(|_| fields.next())
    }

    fn state(&self, field: &str) -> Result<u64, FormatError> {
        field.parse().map_err(|_| self.error("states numbered from 0 to 2^64 - 1"))
    }

    fn byte(&self, field: &str) -> Result<u8, FormatError> {
        match field.strip_prefix("0x").or_else(|| field.strip_prefix("0X")) {
            Some(digits) => u8::from_str_radix(digits, 16),
            None => field.parse(),
        }
        .map_err(|_| self.error("a byte from 0 to 255 (0x00 to 0xff)"))
    }

    fn probability(&self, field: &str) -> Result<f64, FormatError> {
        let value = field.parse().ok().filter(|value| (0.0..=1.0).contains(value));
        value.ok_or_else(|| self.error("a probability from 0 to 1"))
    }

    fn error(&self, expected: &'static str) -> FormatError {
        let found = self.text.chars().take(60).flat_map(char::escape_debug).collect();
        FormatError::Unexpected { line: self.number, expected, found }
    }
}
