//! What each rule option means.

mod buffers;
mod bytes;
mod content;
mod fields;
mod numbers;
mod payload;

use super::syntax::{Dialect, RuleOption, RuleText, excerpt};
use super::{
    Buffer, Check, Direction, Field, FieldTest, Header, Interval, Rule, Transport, services,
};
use crate::text;
use payload::Payload;

pub enum Outcome {
    /// With a sentence for each option that could not be read.
    Applied(Vec<String>),
    /// The rule only switches on, or describes, something that is built into the IDS.
    BuiltInEvent,
}

/// Whether an option's value could be read. If not, the option has been widened.
type Read = Option<()>;

/// Options that say nothing about what a rule matches.
fn is_label(name: &str) -> bool {
    matches!(
        name,
        "msg"
            | "sid"
            | "gid"
            | "rev"
            | "classtype"
            | "priority"
            | "reference"
            | "metadata"
            | "rem"
            | "target"
            | "enable"
            | "requires"
            | "tag"
            | "logto"
            | "session"
            | "replace"
            | "resp"
            | "react"
            | "prefilter"
            | "bypass"
            | "config"
            | "filestore"
            | "nfq_set_mark"
            | "activates"
            | "activated_by"
            | "count"
    )
}

/// Tests that are not implemented, but are known to leave the buffer and the cursor alone.
fn is_plain_test(name: &str) -> bool {
    name.ends_with("-csum")
        || matches!(
            name,
            "appid"
                | "appids"
                | "asn1"
                | "cvs"
                | "datarep"
                | "file_type"
                | "file_group"
                | "fileext"
                | "filemagic"
                | "filemd5"
                | "filename"
                | "filesha1"
                | "filesha256"
                | "filesize"
                | "flow.age"
                | "flowvar"
                | "ftpbounce"
                | "geoip"
                | "http_encode"
                | "http_header_test"
                | "http_max_header_line"
                | "http_max_trailer_line"
                | "http_num_cookies"
                | "http_num_headers"
                | "http_num_trailers"
                | "http_trailer_test"
                | "http_version_match"
                | "icmpv6.mtu"
                | "iprep"
                | "l3_proto"
                | "pktvar"
                | "rpc"
                | "stream_reassemble"
                | "stream_size"
                | "tcp.mss"
        )
}

fn value_of<'a>(text: &RuleText<'a>, name: &str) -> Option<&'a [u8]> {
    text.options.iter().find(|option| option.name == name).map(|option| option.value)
}

fn number_of(text: &RuleText<'_>, name: &str) -> Option<u32> {
    str::from_utf8(value_of(text, name)?).ok()?.trim_matches('"').parse().ok()
}

/// Fills in what names the rule.
pub fn apply_labels(text: &RuleText<'_>, rule: &mut Rule) {
    rule.sid = number_of(text, "sid");
    rule.message = text::to_string(&content::message(value_of(text, "msg").unwrap_or_default()));
}

pub fn apply(text: &RuleText<'_>, dialect: Dialect, rule: &mut Rule) -> Outcome {
    if is_built_in_event(text, dialect) {
        return Outcome::BuiltInEvent;
    }
    apply_labels(text, rule);
    let mut reader = Reader {
        dialect,
        header_names_service: !rule.header.required_services.is_empty(),
        rule,
        payload: Payload::new(dialect),
        implied_services: Vec::new(),
        payload_size: None,
        runs_own_code: dialect != Dialect::Suricata && number_of(text, "gid") == Some(3),
        unreadable: Vec::new(),
    };
    for option in &text.options {
        if reader.option(option).is_none() {
            let value = excerpt(option.value);
            reader.unreadable.push(format!("`{}:{value}` is not understood", option.name));
        }
    }
    Outcome::Applied(reader.finish())
}

fn is_built_in_event(text: &RuleText<'_>, dialect: Dialect) -> bool {
    let mut names = text.options.iter().map(|option| &*option.name);
    let is_stub = text.header.len() == 1
        || dialect != Dialect::Suricata && matches!(number_of(text, "gid"), Some(2 | 40..=999));
    text.header.first().is_some_and(|action| action == "file_id")
        || is_stub && names.clone().all(is_label)
        || names.any(|name| matches!(name, "decode-event" | "engine-event" | "stream-event"))
        || text.options.iter().any(|it| it.name.ends_with("-csum") && it.value == b"invalid")
}

/// The comma-separated parts of a value, trimmed.
fn parts(value: &str) -> impl Iterator<Item = &str> + Clone {
    value.split(',').map(|part| part.trim().trim_matches('"'))
}

/// Splits `name rest` at its first space.
fn first_word(part: &str) -> (&str, &str) {
    part.split_once(char::is_whitespace).map_or((part, ""), |(name, rest)| (name, rest.trim()))
}

struct Reader<'a> {
    dialect: Dialect,
    rule: &'a mut Rule,
    header_names_service: bool,
    payload: Payload,
    /// The services that Snort 3 gives a rule which names none.
    implied_services: Vec<&'static str>,
    payload_size: Option<Interval>,
    /// A script or a shared object can alert, or set state, in ways that the rule does not show.
    runs_own_code: bool,
    unreadable: Vec<String>,
}

impl Reader<'_> {
    fn option(&mut self, option: &RuleOption<'_>) -> Read {
        let (name, raw) = (&*option.name, option.value);
        if is_label(name) && (name != "metadata" || self.dialect == Dialect::Suricata) {
            return Some(());
        }
        let required = services::of_option(name);
        self.require(required);
        self.implied_services.extend(required);
        match name {
            "content" => return self.content(raw),
            "uricontent" => {
                let read = self.content(raw);
                return self.payload.move_content(Buffer::HttpUri).and(read);
            }
            "pcre" => return self.pcre(raw),
            _ => {}
        }
        let value = &*String::from_utf8_lossy(raw);
        match name {
            "nocase" | "offset" | "depth" | "distance" | "within" | "startswith" | "endswith"
            | "fast_pattern" | "hash" | "length" => self.modify_content(name, value),
            "rawbytes" => self.payload.move_content(Buffer::Payload),
            "byte_test" | "byte_jump" | "byte_extract" | "isdataat" => {
                self.byte_option(name, value)
            }
            "bufferlen" | "bsize" => self.buffer_length(value),
            "urilen" => self.uri_length(value),
            "dsize" => {
                numbers::interval(value, self.dialect).map(|it| self.payload_size = Some(it))
            }
            "flow" => self.flow(value),
            "flowbits" => self.flowbits(value),
            "flowint" => self.flowint(value),
            _ if fields::is_field(name) => {
                let test = fields::test(name, value, self.dialect)?;
                self.rule.fields.push(test);
                Some(())
            }
            _ => {
                self.infallible_option(name, value);
                Some(())
            }
        }
    }

    fn infallible_option(&mut self, name: &str, value: &str) {
        match name {
            "noalert" => self.rule.alerts = false,
            "alert" => self.rule.alerts = true,
            "threshold" | "detection_filter" => self.rule.counts_across_flows = true,
            "xbits" | "hostbits" if value == "noalert" => self.rule.alerts = false,
            "xbits" | "hostbits" | "dataset" => {
                self.rule.counts_across_flows = true;
                if parts(value).next() != Some("set") {
                    self.rule.widen(name);
                }
            }
            "service" => {
                self.rule.header.port_free_services.extend(parts(value).flat_map(services::named))
            }
            "metadata" if self.dialect == Dialect::Snort3 => {}
            "metadata" => {
                let entries = parts(value).map(first_word).filter(|entry| entry.0 == "service");
                let named = entries.flat_map(|entry| services::named(entry.1));
                self.rule.header.port_free_services.extend(named);
            }
            "app-layer-protocol" | "app-layer-event" => self.app_layer(name, value),
            "sip_method" | "tls.subject" | "tls.issuerdn" => self.implied_content(name, value),
            "lua" | "luajit" | "so" | "soid" => {
                self.runs_own_code = true;
                self.payload.push(Check::Unknown, false);
            }
            "protected_content" => {
                self.leave_out(name);
                self.payload.push_content(content::Draft::default());
            }
            "byte_math" | "ber_data" | "ber_skip" | "regex" | "sd_pattern" | "md5" | "sha256"
            | "sha512" => {
                self.leave_out(name);
                self.payload.push(Check::Unknown, value.contains("relative"));
            }
            _ if is_plain_test(name) => self.leave_out(name),
            _ if self.buffer_option(name, value) => {}
            // It may select a buffer for what follows, or for the content before it.
            _ => {
                self.unreadable
                    .push(format!("the option `{}` is unknown", excerpt(name.as_bytes())));
                self.rule.needs_flow = true;
                self.payload.distrust_last_content();
                self.payload.open_unknown();
            }
        }
    }

    fn leave_out(&mut self, name: &str) {
        self.rule.needs_flow = true;
        self.rule.widen(name);
    }

    /// Each requirement is needed by itself, so the first one will do.
    fn require(&mut self, services: &[&str]) {
        if self.rule.header.required_services.is_empty() {
            self.rule.header.required_services = services::owned(services);
        }
    }

    fn app_layer(&mut self, name: &str, value: &str) {
        let service = value.split(['.', ',']).next().unwrap_or_default().trim();
        let names_one = !service.starts_with(['!', '"'])
            && !matches!(service, "failed" | "unknown" | "file")
            && (name == "app-layer-protocol") != value.contains('.');
        let required = &mut self.rule.header.required_services;
        if names_one && required.is_empty() && !value.contains(',') {
            *required = services::named(service);
            if name == "app-layer-protocol" {
                return;
            }
        }
        self.leave_out(name);
    }

    fn flow(&mut self, value: &str) -> Read {
        let mut read = Some(());
        for part in parts(&value.to_ascii_lowercase()) {
            match part {
                "to_server" | "from_client" => self.rule.direction = Some(Direction::ToServer),
                "to_client" | "from_server" => self.rule.direction = Some(Direction::ToClient),
                "established" | "only_stream" => self.rule.needs_flow = true,
                "no_stream" => self.rule.packets_only = true,
                "stateless" | "" => {}
                "not_established" | "no_frag" | "only_frag" => {
                    self.leave_out(&format!("flow:{part}"))
                }
                _ => read = None,
            }
        }
        self.rule.needs_flow |= read.is_none();
        read
    }

    fn flowbits(&mut self, value: &str) -> Read {
        let mut parts = parts(value);
        let (command, bits) = (parts.next()?.to_ascii_lowercase(), parts.next().unwrap_or(""));
        let names = |bits: &str| bits.split(['&', '|']).map(|bit| bit.trim().to_owned()).collect();
        match command.as_str() {
            "noalert" => self.rule.alerts = false,
            "set" | "setx" | "toggle" => self.rule.sets_bits.extend::<Vec<_>>(names(bits)),
            // Clearing a bit can only take matches away.
            "unset" | "reset" => {}
            "isnotset" => self.leave_out("flowbits:isnotset"),
            "isset" if parts.next().is_some() => self.leave_out("flowbits group"),
            "isset" if bits.contains('|') => self.rule.needs_bits.push(names(bits)),
            "isset" => self.rule.needs_bits.extend(bits.split('&').map(names)),
            _ => {
                self.runs_own_code = true;
                return None;
            }
        }
        Some(())
    }

    /// A counter is followed as one bit: a comparison fails until some rule has written it.
    fn flowint(&mut self, value: &str) -> Read {
        let mut parts = parts(value);
        let bit = format!("flowint {}", parts.next()?);
        match parts.next() {
            Some("=" | "+" | "-") => self.rule.sets_bits.push(bit),
            Some("isset" | "==" | "<" | "<=" | ">" | ">=") => {
                self.rule.needs_bits.push(vec![bit]);
                self.leave_out("flowint");
            }
            Some("notset" | "isnotset" | "!=") => self.leave_out("flowint"),
            _ => {
                self.runs_own_code = true;
                return None;
            }
        }
        Some(())
    }

    fn finish(mut self) -> Vec<String> {
        if self.runs_own_code {
            self.rule.alerts = true;
            self.leave_out("script or shared object");
        }
        self.settle_services();
        let rule = self.rule;
        self.payload.finish(rule);
        let only_payload = rule.sections.iter().all(|section| section.buffer == Buffer::Payload);
        rule.packets_only &= only_payload;
        if let Some(size) = self.payload_size {
            // Snort also tests the size of a piece of reassembled stream, which is never empty.
            let sees_stream = self.dialect != Dialect::Suricata
                && matches!(rule.header.transport, Transport::Tcp | Transport::Any)
                && !rule.packets_only
                && size != Interval::only(0);
            if !only_payload || sees_stream && size.contains(0) && rule.sections.is_empty() {
                rule.widen("dsize");
            } else if sees_stream {
                payload::require_length(&mut rule.sections, Buffer::Payload, size);
            } else {
                rule.packets_only = true;
                rule.fields.push(FieldTest::Number(Field::PayloadSize, size));
            }
        }

        let uses_bits = !rule.needs_bits.is_empty() || !rule.sets_bits.is_empty();
        rule.needs_flow |= uses_bits || !only_payload;
        self.unreadable
    }

    fn settle_services(&mut self) {
        let Header { required_services: required, port_free_services: port_free, .. } =
            &mut self.rule.header;
        if self.header_names_service {
            // In Snort 3, `service` adds to the one in the header.
            required.extend(port_free.iter().cloned());
        } else if self.dialect != Dialect::Suricata && port_free.is_empty() {
            *port_free = services::owned(&self.implied_services);
        }
        for services in [required, port_free] {
            services.sort_unstable();
            services.dedup();
            self.rule.needs_flow |= !services.is_empty();
        }
    }
}
