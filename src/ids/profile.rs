//! The IDS's profile: its limits, timeouts, ports and behaviours, as plain data.
//!
//! The rest of the filter asks the profile, and never which IDS it serves. If the rules could be
//! for either IDS, each field has the value that forwards more.

use std::ops::RangeInclusive;
use std::time::Duration;

#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    pub matching: Matching,
    pub flows: Flows,
    pub services: Services,
    pub http: Http,
    pub encryption: Encryption,
    /// Which of `dns`, `tls`, `quic`, `ssh` and `http` the IDS writes a log of.
    pub logs: Vec<&'static str>,
    /// The settings that are neither stock, modelled nor harmless.
    pub unknown: Vec<UnknownSetting>,
}

/// Which bytes a rule is tried on.
#[derive(Clone, Debug, PartialEq)]
pub struct Matching {
    /// Rules for raw payloads also see HTTP's decoded bodies, end to end, and its heads as packets.
    pub raw_rules_see_bodies: bool,
    /// Once a connection is known as HTTP, those rules see nothing else of it.
    pub raw_rules_skip_http: bool,
    /// A rule with `pkt_data` beside HTTP's buffers sees the body there, and nothing else.
    pub payload_beside_http_is_body: bool,
    /// A rule on a response may use the buffers of its request.
    pub responses_show_request: bool,
    /// A reset outside any flow passes for either direction.
    pub lone_resets_have_any_direction: bool,
    /// Once a flow has a service, a rule whose `service` list lacks that one never fires.
    pub services_exclude: bool,
    /// The payload of a UDP tunnel is matched under the IP header of the packet inside it.
    pub tunnels_take_inner_addresses: bool,
    /// A search that takes more of PCRE2's steps than this fails, and so a negated `pcre` holds.
    pub negated_pcre_limit: Option<u32>,
    /// After a negated `pcre`, a relative one may not count from the cursor.
    pub negated_pcre_loses_cursor: bool,
    /// In a rule on `file_data`, `offset` is lessened by a place in some file, even in another flow's.
    pub offsets_count_from_file: bool,
    /// In a header, `0.0.0.0` or a network that begins there equals any other address.
    pub zero_equals_any_address: bool,
}

/// How packets become flows and streams.
#[derive(Clone, Debug, PartialEq)]
pub struct Flows {
    /// Without it, the IDS may take any segment for one in either direction.
    pub tracks_tcp: bool,
    /// Without a handshake, the end with the higher port is the client, and stays it.
    pub client_has_higher_port: bool,
    /// A connection whose handshake was missed may be parsed all the same.
    pub picks_up_midstream: bool,
    /// An ICMP error belongs to the flow that it quotes, and so sees that flow's bits.
    pub icmp_errors_join_flows: bool,
    /// A flow that the IDS has stopped inspecting may stay so after any silence, so it must get the head.
    pub stops_outlast_timeouts: bool,
    /// After this silence, any other packet can make it forget even such a flow.
    pub idle_timeout: Duration,
    /// Reassembly, and all that is decoded from it, stops after this many bytes of one direction.
    pub stream_depth: Option<u64>,
    /// The depth in a flow from which a file is stored.
    pub depth_when_storing: Option<u64>,
    pub flush: Flush,
    /// How far before the acknowledged point a later piece of the stream may still begin.
    pub lookback: u64,
    /// After such a silence the IDS may have forgotten a flow.
    pub shortest_timeouts: Timeouts,
    /// After such a silence it has.
    pub longest_timeouts: Timeouts,
}

/// The raw stream is matched once this much of it is acknowledged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flush {
    pub segments: usize,
    pub bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timeouts {
    pub tcp_half_open: Duration,
    pub tcp_established: Duration,
    pub tcp_reset: Duration,
    /// UDP, ICMP and the rest.
    pub other: Duration,
}

/// How a flow gets its service, and what that does to its bytes. Services have the rules' names.
#[derive(Clone, Debug, PartialEq)]
pub struct Services {
    /// Ports that suggest a service, beyond those in the table of protocols.
    pub bindings: Vec<Binding>,
    /// Any flow may be taken for any service.
    pub are_arbitrary: bool,
    /// Rules for raw payloads see these rewritten, or cut into messages of their own.
    pub rewritten: Vec<&'static str>,
    /// The streams of these may be cut at any byte.
    pub cut_anywhere: Vec<&'static str>,
    /// The white space in SMTP's commands is squeezed.
    pub squeezes_smtp: bool,
    /// After a gap in these, the decoder finds its place again.
    pub survive_gaps: Vec<&'static str>,
    /// These are reassembled past the stream's depth.
    pub without_depth: Vec<&'static str>,
    /// The UDP flows that one of these arranges get its service, whatever they carry.
    pub handed_on: Vec<&'static str>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Binding {
    pub service: String,
    pub on_tcp: bool,
    pub on_udp: bool,
    pub ports: RangeInclusive<u16>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Http {
    /// Header lines stay as they are, but for escapes in them and white space in single values.
    pub unescapes_headers: bool,
    /// Header lines are written anew, with the values of a repeated name joined.
    pub rebuilds_headers: bool,
    /// URIs are unescaped twice, UTF-8 included, and `+` is a space.
    pub unescapes_uris_twice: bool,
    /// URIs are normalised as libhtp does for the personality `IDS`.
    pub normalizes_uris_as_libhtp: bool,
    /// Some rule matches the URI that libhtp makes up for a response without a request.
    pub alerts_unasked: bool,
    /// URIs, headers or bodies are unescaped in some other way, so only plain ones are understood.
    pub has_own_escapes: bool,
    /// A request's body is unescaped like a URI.
    pub unescapes_request_bodies: bool,
    /// `gzip` and `deflate` are certainly undone. If not, rules may see the compressed bytes.
    pub always_inflates: bool,
    pub decodes_brotli: bool,
    /// UTF-16 and UTF-32 bodies become single bytes.
    pub narrows_wide_text: bool,
    /// PDF, SWF or ZIP files are unpacked.
    pub unpacks_files: bool,
    /// Scripts in a body are rewritten before rules see it as file data.
    pub rewrites_scripts: bool,
    /// The ranges of a file are joined, even from several flows.
    pub joins_ranges: bool,
    /// A long body is matched in pieces whose ends are random.
    pub cuts_bodies_anywhere: bool,
    /// After a gap in a body, one acknowledgement of much data makes Suricata skip the rest of the file.
    pub gaps_hide_file_data: bool,
    /// For requests and for responses.
    pub body_limits: [BodyLimit; 2],
    /// More places at which the IDS may stop, such as the limits for some servers.
    pub other_body_ends: [Vec<u64>; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BodyLimit {
    None,
    /// No rule sees more of a decoded body than this many bytes.
    Certain(u64),
    /// The IDS may stop there, or may read on.
    Possible(u64),
}

/// When the IDS stops matching payloads because they are encrypted.
#[derive(Clone, Debug, PartialEq)]
pub struct Encryption {
    pub tls: TlsStop,
    /// SSH is left alone after this many encrypted packets, if ever.
    pub ssh_packets: Option<usize>,
    /// A rule on the stream that has no content to look for may be tried even after that.
    pub contentless_rules_outlast_ssh: bool,
}

/// Later variants stop no sooner. Each also waits for acknowledged data both ways.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TlsStop {
    AfterHellos,
    /// After a clean handshake, where the first application data ends that of TLS 1.3.
    AfterTrustedHandshake,
    /// After a clean handshake. TLS 1.3 hides its end, and so is matched throughout.
    AfterVisibleHandshake,
    Never,
}

#[derive(Clone, Debug, PartialEq)]
pub struct UnknownSetting {
    /// As the IDS spells it.
    pub name: String,
    pub forwards: Affected,
}

/// The traffic that a setting may change the reading of.
#[derive(Clone, Debug, PartialEq)]
pub enum Affected {
    Everything,
    Service(&'static str),
    /// UDP on these ports, which may be a tunnel.
    UdpPorts(RangeInclusive<u16>),
}

impl Profile {
    /// The IDS reads on in a body, and in a stream, once it stores a file from it.
    pub fn allow_for_stored_files(&mut self) {
        self.flows.stream_depth = self.flows.depth_when_storing;
        for (limit, ends) in self.http.body_limits.iter_mut().zip(&mut self.http.other_body_ends) {
            if let BodyLimit::Certain(bytes) = *limit {
                *limit = BodyLimit::Possible(bytes);
                ends.extend(self.flows.depth_when_storing);
            }
        }
    }
}

impl Flows {
    /// From the least and the most that the IDS's settings give for each kind of flow.
    pub(super) fn set_timeouts(
        &mut self,
        half_open: [Duration; 2],
        established: [Duration; 2],
        reset: Duration,
        other: [Duration; 2],
    ) {
        // The IDS counts in whole seconds, and is late in clearing its table.
        let early = |timeout: Duration| timeout.saturating_sub(Duration::from_secs(5));
        let late = |timeout: Duration| timeout + Duration::from_secs(20) + timeout / 50;
        self.shortest_timeouts = Timeouts {
            tcp_half_open: early(half_open[0]),
            tcp_established: early(established[0]),
            tcp_reset: Duration::ZERO,
            other: early(other[0]),
        };
        // It may not accept the handshake or the reset that the filter saw, so these never shrink.
        let longest = &mut self.longest_timeouts;
        longest.tcp_half_open = longest.tcp_half_open.max(late(half_open[1]));
        longest.tcp_reset = longest.tcp_reset.max(late(reset));
        longest.tcp_established = late(established[1]);
        longest.other = late(other[1]);
    }
}
