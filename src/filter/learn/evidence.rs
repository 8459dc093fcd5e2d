//! The recent payloads, sorted into the inputs that each group would have read.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::sync::LazyLock;

use super::feedback::{ErrorCount, Feedback};
use crate::automata::ByteSet;
use crate::filter::ruleset::{GroupKey, InputKind, Ruleset, Scope};
use crate::filter::{Matchers, Sample};
use crate::flow;
use crate::model::{GramCounts, Model, WindowModel};

/// One input in this many is kept from the learning, to validate on.
const HOLD_OUT: usize = 4;

const TRIAL_BYTES: usize = 400_000;

/// The share of TLS and QUIC that is taken to be uniform, whatever else the link carries.
const ENCRYPTED: f64 = 0.95;
const ENCRYPTED_PACKET: usize = 1400;
static UNIFORM: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut rng = fastrand::Rng::with_seed(0);
    std::iter::repeat_with(|| rng.u8(..)).take(64 * ENCRYPTED_PACKET).collect()
});

/// How often a window occurs for each byte of encrypted or compressed data.
pub fn uniform_rate(window: &[ByteSet]) -> f64 {
    window.iter().map(|set| set.len() as f64 / 256.0).product()
}

#[derive(Default)]
pub struct Inputs<'a> {
    pub training: Vec<Cow<'a, [u8]>>,
    pub held_out: Vec<Cow<'a, [u8]>>,
    grams: Option<GramCounts>,
}

pub struct Evidence<'a> {
    inputs: BTreeMap<GroupKey, Inputs<'a>>,
    feedback: &'a Feedback,
    ruleset: &'a Ruleset,
    windows: WindowModel,
}

impl<'a> Evidence<'a> {
    pub fn gather(
        reservoir: &'a VecDeque<Sample>,
        feedback: &'a Feedback,
        ruleset: &'a Ruleset,
        model: &Model,
    ) -> Self {
        let mut inputs = BTreeMap::<GroupKey, Inputs>::new();
        for (index, sample) in reservoir.iter().enumerate() {
            let mut add = |key, input| {
                let inputs = inputs.entry(key).or_default();
                if index % HOLD_OUT == HOLD_OUT - 1 {
                    inputs.held_out.push(input)
                } else {
                    inputs.training.push(input)
                }
            };
            let payload = Cow::Borrowed(&sample.payload[..]);
            let Some(rules) = &ruleset.flow else {
                add((InputKind::Payload, Scope::Everywhere), payload);
                continue;
            };
            if sample.is_tcp() {
                add((InputKind::Stream, Scope::Everywhere), payload.clone());
            }
            add(
                (
                    if sample.is_tcp() { InputKind::Segment } else { InputKind::Datagram },
                    Scope::Everywhere,
                ),
                payload,
            );
            for message in flow::messages_in(&sample.payload, sample.is_tcp(), &rules.reading) {
                let bodies = message.bodies().map(|(buffer, text)| (buffer, text.bytes()));
                for (buffer, bytes) in
                    message.views().map(|view| (view.buffer, view.bytes)).chain(bodies)
                {
                    let kept = bytes[..bytes.len().min(2 * super::LONGEST_KEPT)].to_vec();
                    add(
                        (InputKind::Message(message.kind, buffer), Scope::Everywhere),
                        Cow::Owned(kept),
                    );
                }
            }
        }
        for inputs in inputs.values_mut() {
            inputs.grams = Some(GramCounts::new(inputs.training.iter().map(|input| &input[..])));
        }
        Self { inputs, feedback, ruleset, windows: WindowModel::new(model) }
    }

    /// Each input to learn from, with its group and its share of the inputs. Counter-examples come first.
    pub fn training(&self) -> impl Iterator<Item = (GroupKey, &[u8], f64)> {
        let of_packets = self.inputs.iter().flat_map(|(&key, Inputs { training, .. })| {
            training.iter().map(move |input| (key, &input[..], 1.0 / training.len() as f64))
        });
        self.feedback.training().chain(of_packets)
    }

    /// The error on the held-out inputs: on those that the workers scanned, or else on the payloads.
    pub fn held_out_error(&self, matchers: &Matchers) -> ErrorCount {
        let mut count = self.feedback.held_out_error(matchers);
        if count.inputs == 0.0 {
            for (key, inputs) in self.inputs.iter().filter(|it| matchers.groups.contains_key(it.0))
            {
                let wrong = inputs.held_out.iter().filter(|input| matchers.misjudges(key, input));
                count.errors += wrong.count() as f64;
                count.inputs += inputs.held_out.len() as f64;
            }
        }
        count
    }

    /// `None` for a group that is kept to some ports, of whose traffic the sample says little.
    pub fn inputs(&self, key: &GroupKey) -> Option<&Inputs<'a>> {
        self.inputs.get(key)
    }

    fn is_encrypted(&self, scope: Scope) -> bool {
        let (Scope::Class(index), Some(rules)) = (scope, &self.ruleset.flow) else { return false };
        rules.classes[index as usize].is_encrypted
    }

    /// A few training inputs of the group's kind, spread evenly over all. None for a group of one header.
    pub fn trial(&self, &(kind, scope): &GroupKey) -> Vec<&[u8]> {
        if self.is_encrypted(scope) {
            return UNIFORM.chunks(ENCRYPTED_PACKET).collect();
        }
        let inputs =
            self.inputs(&(kind, Scope::Everywhere)).filter(|_| !matches!(scope, Scope::Header(_)));
        let inputs = inputs.map_or(&[][..], |inputs| &inputs.training);
        let bytes: usize = inputs.iter().map(|input| input.len()).sum();
        inputs.iter().step_by(bytes / TRIAL_BYTES + 1).map(|input| &input[..]).collect()
    }

    /// How often a window occurs in a group's inputs: by the model, raised to what was seen.
    pub fn rate_in(&self, key: &GroupKey) -> impl Fn(&[ByteSet]) -> f64 + Sync + use<'_, 'a> {
        let grams =
            self.inputs(&(key.0, Scope::Everywhere)).and_then(|inputs| inputs.grams.as_ref());
        let is_text = key.0.is_text();
        let uniform = if self.is_encrypted(key.1) { ENCRYPTED } else { 0.0 };
        move |window| {
            let modelled =
                if is_text { self.windows.rate_in_text(window) } else { self.windows.rate(window) };
            let rate = grams.map_or(modelled, |grams| modelled.max(grams.rate(window)));
            if uniform == 0.0 { rate } else { rate + uniform * (uniform_rate(window) - rate) }
        }
    }
}
