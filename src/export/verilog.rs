//! An automaton as a circuit: one flip-flop a state, and one decoder a byte class and lane.
//!
//! The step is written once for each lane, and synthesis folds the copies into one. Byte enables
//! only go into the verdict. They stay out of the states' logic, because
//! the states are reset after a payload's last beat whatever its unused lanes did to them.

use std::collections::BTreeMap;
use std::fmt;

use super::class_notation;
use crate::automata::{ByteSet, Edge, Nfa, StateId, reverse};

pub struct Verilog<'a> {
    nfa: &'a Nfa,
    numbers: &'a [u64],
    lanes: usize,
    reversed: Nfa,
    /// The byte classes that need a decoder, each with its number.
    classes: BTreeMap<ByteSet, usize>,
}

impl<'a> Verilog<'a> {
    /// `numbers` names the states, and `lanes` is the number of bytes a clock.
    pub fn new(nfa: &'a Nfa, numbers: &'a [u64], lanes: usize) -> Self {
        let edges = nfa.states().flat_map(|state| nfa.edges(state));
        let mut classes: BTreeMap<_, _> = edges.map(|edge| (edge.bytes, 0)).collect();
        classes.remove(&ByteSet::ALL);
        classes.values_mut().enumerate().for_each(|(index, number)| *number = index);
        Self { nfa, numbers, lanes, reversed: reverse(nfa), classes }
    }

    /// The signal that tells whether a state is active after this many of the beat's bytes.
    fn active(&self, state: StateId, bytes: usize) -> String {
        let number = self.numbers[state as usize];
        if bytes == 0 { format!("s{number}") } else { format!("s{number}_after{bytes}") }
    }

    fn at_start(&self, state: StateId) -> &'static str {
        if self.reversed.is_final(state) { "1'b1" } else { "1'b0" }
    }

    fn header(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (states, classes, lanes) = (self.nfa.state_count(), self.classes.len(), self.lanes);
        let (top_lane, top_bit) = (lanes - 1, 8 * lanes - 1);
        write!(
            f,
            "\
// Made by appreal-filter. States: {states}. Byte classes: {classes}. Bytes a clock: {lanes}.
`default_nettype none

module appreal_nfa (
    input  wire clk,
    input  wire rst,  // synchronous; abandons the current payload
    input  wire in_valid,  // a beat is taken at every clock with this set
    input  wire in_last,  // the payload's last beat; the next payload may follow at once
    input  wire [{top_lane}:0] in_keep,  // byte enables: all set, but on the last beat the lowest 0 to {lanes}
    input  wire [{top_bit}:0] in_data,  // the earliest byte is in bits 7:0
    output reg  out_valid = 1'b0,  // set for one clock, the one after the last beat
    output reg  out_match = 1'b0  // with out_valid: the automaton accepts the payload
);
"
        )?;
        self.nfa.states().try_for_each(|state| {
            writeln!(f, "  reg {} = {};", self.active(state, 0), self.at_start(state))
        })
    }

    fn step(&self, f: &mut fmt::Formatter<'_>, lane: usize) -> fmt::Result {
        writeln!(
            f,
            "\n  // Byte {lane}: its nibbles one-hot, its classes, and the states after it."
        )?;
        for (nibble, bit) in [("low", 8 * lane), ("high", 8 * lane + 4)] {
            writeln!(f, "  wire [15:0] {nibble}{lane} = 16'd1 << in_data[{}:{bit}];", bit + 3)?;
        }
        for (bytes, class) in &self.classes {
            let (decoder, notation) = (decoder(bytes, lane), class_notation(bytes));
            writeln!(f, "  wire byte{lane}_class{class} = {decoder};  // '{notation}'")?;
        }
        for state in self.nfa.states() {
            let ways = self.reversed.edges(state).iter().map(|edge| self.taken(edge, lane));
            writeln!(f, "  wire {} = {};", self.active(state, lane + 1), any_of(ways))?;
        }
        Ok(())
    }

    /// Whether an edge of the reversed automaton is taken on this lane's byte.
    fn taken(&self, edge: &Edge, lane: usize) -> String {
        let source = self.active(edge.target, lane);
        match self.classes.get(&edge.bytes) {
            Some(class) => format!("{source} & byte{lane}_class{class}"),
            None => source,
        }
    }

    /// A state that accepts any rest counts if it is entered on any enabled byte, which takes less
    /// logic than asking whether it is active after the last one.
    fn verdict(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sinks, others): (Vec<_>, Vec<_>) =
            self.nfa.finals().partition(|&state| self.nfa.accepts_any_rest(state));
        let any_active =
            |states: &[StateId], bytes| any_of(states.iter().map(|&s| self.active(s, bytes)));

        writeln!(f, "\n  wire accepts_any_rest = {}", any_active(&sinks, 0))?;
        for lane in 0..self.lanes {
            let entries = sinks.iter().flat_map(|&sink| self.reversed.edges(sink));
            let entries = entries.filter(|edge| !self.nfa.accepts_any_rest(edge.target));
            let entered = any_of(entries.map(|edge| self.taken(edge, lane)));
            writeln!(f, "    | in_keep[{lane}] & ({entered})")?;
        }
        writeln!(f, "    ;\n  wire accepts_here =")?;
        for lane in (0..self.lanes).rev() {
            writeln!(f, "    in_keep[{lane}] ? {} :", any_active(&others, lane + 1))?;
        }
        writeln!(
            f,
            "    {};

  always @(posedge clk) begin
    out_valid <= in_valid & in_last & ~rst;
    out_match <= accepts_any_rest | accepts_here;
  end",
            any_active(&others, 0)
        )
    }

    fn flip_flops(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\n  always @(posedge clk)\n    if (rst | in_valid & in_last) begin")?;
        for state in self.nfa.states() {
            writeln!(f, "      {} <= {};", self.active(state, 0), self.at_start(state))?;
        }
        writeln!(f, "    end else if (in_valid) begin")?;
        for state in self.nfa.states() {
            writeln!(f, "      {} <= {};", self.active(state, 0), self.active(state, self.lanes))?;
        }
        writeln!(f, "    end")
    }
}

impl fmt::Display for Verilog<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.header(f)?;
        (0..self.lanes).try_for_each(|lane| self.step(f, lane))?;
        self.verdict(f)?;
        self.flip_flops(f)?;
        writeln!(f, "endmodule\n\n`default_nettype wire")
    }
}

/// Tests a byte by its nibbles, whose own tests all classes share.
fn decoder(bytes: &ByteSet, lane: usize) -> String {
    if bytes.len() > 128 {
        return format!("~({})", decoder(&!*bytes, lane));
    }
    let mut lows_of_high = [0_u16; 16];
    bytes.iter().for_each(|byte| lows_of_high[usize::from(byte >> 4)] |= 1 << (byte & 15));
    let mut highs_of_lows: BTreeMap<u16, u16> = BTreeMap::new();
    for (high, lows) in lows_of_high.into_iter().enumerate().filter(|&(_, lows)| lows != 0) {
        *highs_of_lows.entry(lows).or_default() |= 1 << high;
    }
    let test = |nibble: &str, values: u16| match values.count_ones() {
        1 => format!("{nibble}{lane}[{}]", values.trailing_zeros()),
        16 => "1'b1".into(),
        _ => format!("(|({nibble}{lane} & 16'h{values:04x}))"),
    };
    let both = |(lows, highs)| format!("{} & {}", test("high", highs), test("low", lows));
    any_of(highs_of_lows.into_iter().map(both))
}

fn any_of(terms: impl Iterator<Item = String>) -> String {
    let terms: Vec<String> = terms.collect();
    match terms.len() {
        0 => "1'b0".into(),
        1..=4 => terms.join(" | "),
        // A long chain of operators would nest too deeply for some parsers.
        _ => {
            let lines: Vec<String> = terms.chunks(4).map(|terms| terms.join(", ")).collect();
            format!("|{{\n        {}}}", lines.join(",\n        "))
        }
    }
}
