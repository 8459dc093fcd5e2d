//! A rule as plain data, with its variables resolved.
//!
//! Everything here describes a superset of what the IDS matches: an option that is not understood
//! is left out or becomes [`Check::Unknown`], and the reason is kept in [`Rule::widened`].

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use super::{Buffer, Transform};

#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Rule {
    pub file: Arc<Path>,
    pub line: usize,
    pub sid: Option<u32>,
    pub message: String,
    /// False for `noalert` and `pass` rules, which matter only for the bits that they set.
    pub alerts: bool,
    /// A match counts beyond its flow: `threshold`, `detection_filter`, `xbits`, `hostbits`, `dataset`.
    pub counts_across_flows: bool,
    pub header: Header,
    /// `flow:to_server` or `flow:to_client`.
    pub direction: Option<Direction>,
    /// `flow:established`, or any other option that needs the IDS to have seen the earlier packets.
    /// A direction alone does not set it.
    pub needs_flow: bool,
    /// `flow:no_stream`, `tcp-pkt` or `dsize`: never matched against the reassembled stream.
    /// Snort does test `dsize` on the stream; there it is a [`Check::Length`] of the payload.
    pub packets_only: bool,
    /// Snort 3's `pkt_data`, which beside HTTP buffers is matched on the body and on nothing else.
    pub payload_is_body: bool,
    /// Snort 3's `raw_data` and `dsize`, which also see HTTP's first line and headers as packets.
    pub sees_raw_heads: bool,
    pub fields: Vec<FieldTest>,
    pub sections: Vec<Section>,
    /// `flowbits:isset`: from each inner list, at least one bit must be set.
    pub needs_bits: Vec<Vec<String>>,
    /// `flowbits:set`, `setx` and `toggle`, and a made-up bit for `unset` and for each `flowint`
    /// that is written. Every match of such a rule can matter to the IDS, not only the first.
    pub sets_bits: Vec<String>,
    /// It counts the flow's packets, bytes or age, needs a whole file, or may do so.
    pub needs_whole_flow: bool,
    /// `stream_size`, `seq` or `ack`.
    pub minds_sequence_numbers: bool,
    /// It can match only on a file, or on something that is made from one.
    pub file_only: bool,
    /// `filestore`, which can lift the IDS's limits on a flow.
    pub stores_files: bool,
    pub tag: Option<Tag>,
    /// The value of `app-layer-event`, or all of an option such as `stream-event:NAME`.
    pub event: Option<String>,
    /// Each `flowint`'s name, operator and value.
    pub counters: Vec<[String; 3]>,
    /// Why the rule matches more here than in the IDS. Empty if it is exact.
    pub widened: Vec<String>,
}

impl Rule {
    pub(super) fn widen(&mut self, reason: impl AsRef<str> + Into<String>) {
        if !self.widened.iter().any(|known| known == reason.as_ref()) {
            self.widened.push(reason.into());
        }
    }
}

/// What the IDS logs after a match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tag {
    /// All traffic of one of the two hosts, and not just the flow.
    pub is_for_host: bool,
    pub length: TagLength,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TagLength {
    Packets(u64),
    Seconds(u64),
    Bytes(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Direction {
    ToServer,
    ToClient,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Header {
    pub transport: Transport,
    pub source: Arc<Addresses>,
    pub source_ports: Arc<Ports>,
    pub destination: Arc<Addresses>,
    pub destination_ports: Arc<Ports>,
    /// `<>`.
    pub both_ways: bool,
    /// The flow must carry one of these, if any are given: the protocol of `alert http`,
    /// `app-layer-protocol`, or the protocol that an option such as `sip_method` implies.
    /// `http` stands for every version of it.
    pub required_services: Vec<String>,
    /// Snort's `service`: on a flow that carries one of these, neither the ports nor the transport
    /// matter. An `alert udp` rule for `dns` also matches DNS over TCP.
    pub port_free_services: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transport {
    /// `alert ip`, and a header that names only a service.
    Any,
    Tcp,
    Udp,
    /// ICMP and ICMPv6.
    Icmp,
}

/// Sorted, disjoint ranges.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ranges<T>(pub Vec<RangeInclusive<T>>);

impl<T: Ord> Ranges<T> {
    pub fn contains(&self, value: &T) -> bool {
        let index = self.0.partition_point(|range| range.end() < value);
        self.0.get(index).is_some_and(|range| range.start() <= value)
    }
}

pub type Ports = Ranges<u16>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Addresses {
    pub v4: Ranges<u32>,
    pub v6: Ranges<u128>,
    /// It was written with a host or a network at address zero, such as `0.0.0.0/8`.
    pub names_zero: bool,
}

impl Addresses {
    pub fn contains(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.v4.contains(&address.to_bits()),
            IpAddr::V6(address) => self.v6.contains(&address.to_bits()),
        }
    }
}

/// The numbers inside `low..=high`, or outside it if negated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Interval {
    pub low: u64,
    pub high: u64,
    pub negated: bool,
}

impl Interval {
    pub const ALL: Self = Self { low: 0, high: u64::MAX, negated: false };

    pub fn only(value: u64) -> Self {
        Self { low: value, high: value, negated: false }
    }

    pub fn contains(&self, value: u64) -> bool {
        (self.low..=self.high).contains(&value) != self.negated
    }
}

/// A test of one packet's IP, TCP or ICMP header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FieldTest {
    Number(Field, Interval),
    /// `flags`, with the bits where the TCP header has them.
    TcpFlags(BitTest),
    /// `fragbits`: 1 is more fragments, 2 is do not fragment, 4 is the reserved bit.
    FragmentBits(BitTest),
    /// `ipopts`: the option's type byte, or `None` for any option.
    IpOption(Option<u8>),
    SameIp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    PayloadSize,
    Ttl,
    Tos,
    IpId,
    IpProtocol,
    /// In bytes.
    FragmentOffset,
    TcpSequence,
    TcpAcknowledgement,
    TcpWindow,
    IcmpType,
    IcmpCode,
    IcmpId,
    IcmpSequence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BitTest {
    pub bits: u8,
    pub ignored: u8,
    pub mode: BitMode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BitMode {
    Exactly,
    All,
    Any,
    NotAll,
}

/// The options that share one buffer and one cursor, which starts at the buffer's first byte.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Section {
    pub buffer: Buffer,
    /// For [`Buffer::HttpField`], the header's name in lower case.
    pub field: Option<String>,
    pub transforms: Vec<Transform>,
    pub checks: Vec<Check>,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub enum Check {
    Content(Content),
    Pcre(Pcre),
    ByteTest(ByteTest),
    ByteJump(ByteJump),
    ByteExtract(ByteExtract),
    /// `isdataat`: whether a byte exists at this index. The parser evens out the dialects' counting.
    DataAt {
        index: Value,
        relative: bool,
        negated: bool,
    },
    /// `bufferlen`, `bsize`, `urilen`: the buffer's length, or what is left of it after the cursor.
    Length {
        interval: Interval,
        relative: bool,
    },
    /// An option that may hold, and may leave the cursor anywhere.
    Unknown,
}

impl Check {
    pub fn is_relative(&self) -> bool {
        match self {
            Self::Content(content) => content.relative,
            Self::Pcre(pcre) => pcre.relative,
            Self::ByteTest(test) => test.number.relative,
            Self::ByteJump(jump) => jump.number.relative,
            Self::ByteExtract(extract) => extract.number.relative,
            Self::DataAt { relative, .. } | Self::Length { relative, .. } => *relative,
            Self::Unknown => false,
        }
    }

    pub fn moves_cursor(&self) -> bool {
        match self {
            Self::Content(content) => !content.negated,
            Self::Pcre(pcre) => !pcre.negated,
            Self::ByteJump(_) | Self::ByteExtract(_) | Self::Unknown => true,
            Self::ByteTest(_) | Self::DataAt { .. } | Self::Length { .. } => false,
        }
    }
}

/// A number, or the variable that a `byte_extract` of this rule fills (numbered from 0).
/// A variable that nothing has filled is unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Number(i64),
    Variable(u8),
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Content {
    /// Never empty.
    pub bytes: Vec<u8>,
    pub nocase: bool,
    pub negated: bool,
    /// Whether `skip` counts from the cursor (`distance`, `within`) or the start (`offset`, `depth`).
    pub relative: bool,
    /// `offset` or `distance`.
    pub skip: Value,
    /// `depth` or `within`: the match lies in this many bytes after the skipped ones.
    pub span: Option<Value>,
    /// `endswith`.
    pub at_end: bool,
    /// The rule's author has chosen it for the IDS's own prefilter.
    pub is_fast_pattern: bool,
}

impl Content {
    /// The bytes that may lie between the buffer's start and the match, if `depth` bounds them.
    pub fn distance_from_start(&self) -> Option<RangeInclusive<usize>> {
        let (Value::Number(skip), Some(Value::Number(span))) = (self.skip, self.span) else {
            return None;
        };
        let (skip, slack) = (
            usize::try_from(skip).ok()?,
            usize::try_from(span).ok()?.checked_sub(self.bytes.len())?,
        );
        (!self.relative).then(|| skip..=skip.saturating_add(slack))
    }
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Pcre {
    /// What stands between the slashes, as the IDS hands it to PCRE2.
    pub source: Vec<u8>,
    /// Those of `ismxAEG` that are set.
    pub flags: String,
    pub negated: bool,
    pub relative: bool,
    /// A negated pattern also holds if the search takes more steps than this.
    pub match_limit: Option<u32>,
}

/// How the `byte_` options read a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NumberAt {
    pub length: u8,
    pub offset: Value,
    pub relative: bool,
    pub encoding: Encoding,
    pub bitmask: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Encoding {
    BigEndian,
    LittleEndian,
    /// `dce`: the byte order is the DCE/RPC message's own.
    EitherEndian,
    /// `string`, in this base. 0 takes the base from the prefix, as `strtoul` does.
    Text(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ByteTest {
    pub number: NumberAt,
    pub operator: Operator,
    pub negated: bool,
    pub operand: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Equal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    And,
    Xor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ByteJump {
    pub number: NumberAt,
    pub multiplier: u32,
    /// Rounds the jump up to a multiple of four.
    pub align: bool,
    pub from: JumpOrigin,
    pub post_offset: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum JumpOrigin {
    AfterNumber,
    Beginning,
    End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ByteExtract {
    pub number: NumberAt,
    pub multiplier: u32,
    /// Rounds the value up to a multiple of this; 1 leaves it alone.
    pub align: u8,
    pub variable: u8,
}
