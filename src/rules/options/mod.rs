//! What each rule option means.

mod buffers;
mod bytes;
mod content;
mod fields;
mod numbers;
mod payload;
mod state;
mod suricata;

use super::keywords::{self, Class, Keyword, Needs};
use super::syntax::{RuleDialect, RuleOption, RuleText, excerpt};
use super::{
    Buffer, Check, Direction, Field, FieldTest, Header, Interval, Rule, Transport, services,
};
use crate::text;
use payload::Payload;

pub enum Meaning {
    /// With a sentence for each option that could not be read.
    Rule(Vec<String>),
    /// The rule only switches on, or describes, something that is built into the IDS.
    BuiltInEvent,
    /// Snort 3's `alert ( sid:1; enable:yes; )`, which gives the rule of that sid a new action.
    State,
}

/// Whether an option's value could be read. If not, the option has been widened.
type Read = Option<()>;

fn class_of(option: &RuleOption<'_>) -> Option<Class> {
    keywords::find(&option.name).map(|keyword| keyword.class)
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

pub fn apply(text: &RuleText<'_>, dialect: RuleDialect, rule: &mut Rule) -> Meaning {
    apply_labels(text, rule);
    let gid = number_of(text, "gid").filter(|_| dialect != RuleDialect::Suricata);
    let is_built_in = matches!(gid, Some(2 | 40..=999));
    let is_label = |it: &RuleOption| it.name == "metadata" || class_of(it) == Some(Class::Label);
    if (is_built_in || text.header.len() == 1) && text.options.iter().all(is_label) {
        return if is_built_in { Meaning::BuiltInEvent } else { Meaning::State };
    }
    let is_on_event = text.options.iter().any(is_built_in_event);
    let feeds_others =
        || text.options.iter().any(|it| state::writes_state(&it.name, &text::to_string(it.value)));
    if text.header.first().is_some_and(|action| action == "file_id")
        || is_on_event && !feeds_others()
    {
        return Meaning::BuiltInEvent;
    }
    let mut reader = Reader {
        dialect,
        header_names_service: !rule.header.required_services.is_empty(),
        has_one_protocol: !rule.header.required_services.is_empty(),
        is_transactional: text.header.iter().any(|word| word == "=>"),
        rule,
        payload: Payload::new(dialect),
        implied_services: Vec::new(),
        payload_size: None,
        runs_own_code: gid == Some(3),
        unreadable: Vec::new(),
    };
    for option in &text.options {
        let skippable = reader.payload.skippable_content();
        if reader.option(option).is_none() {
            let value = excerpt(option.value);
            reader.unreadable.push(format!("`{}:{value}` is not understood", option.name));
        }
        skippable.into_iter().for_each(|index| reader.payload.doubt_cursor_after(index));
    }
    // Suricata 7 lets these overrule `flow:to_server`.
    let is_on_response =
        |it: &RuleOption| matches!(&*it.name, "http.response_body" | "http_server_body");
    if text.options.iter().any(is_on_response) {
        reader.rule.direction.take_if(|direction| *direction == Direction::ToServer);
    }
    // The event is taken to happen, for the sake of the rules that test what this one writes.
    reader.rule.alerts &= !is_on_event;
    if let Some(option) = text.options.iter().find(|it| is_built_in_event(it)) {
        reader.rule.event = Some(format!("{}:{}", option.name, text::to_string(option.value)));
    }
    Meaning::Rule(reader.finish())
}

fn is_built_in_event(option: &RuleOption<'_>) -> bool {
    class_of(option) == Some(Class::BuiltInEvent)
        || option.name.ends_with("-csum") && option.value == b"invalid"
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
    dialect: RuleDialect,
    rule: &'a mut Rule,
    header_names_service: bool,
    /// The header, or some keyword, is for one application protocol only.
    has_one_protocol: bool,
    /// Suricata's `=>`: the buffers may be those of a request and of its response.
    is_transactional: bool,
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
        let Some(keyword) = keywords::find(name) else {
            self.unknown_option(name);
            return Some(());
        };
        self.note_needs(name, keyword);
        let value = || String::from_utf8_lossy(raw);
        match keyword.class {
            Class::Label => {}
            Class::Evaluated => return self.evaluated(name, raw),
            Class::ContentModifier => return self.modify_content(name, &value()),
            Class::PacketField => {
                self.rule.fields.push(fields::test(name, &value(), self.dialect)?)
            }
            Class::Test | Class::BuiltInEvent => self.leave_out(name),
            Class::MovingTest => self.moving_test(name, &value()),
            Class::OwnCode => {
                self.runs_own_code = true;
                self.payload.push(Check::Unknown, false);
                self.payload.stop_here();
            }
            class => return self.buffer_option(name, class, &value()),
        }
        Some(())
    }

    fn note_needs(&mut self, name: &str, keyword: Keyword) {
        self.require(keyword.services);
        self.implied_services.extend(keyword.services);
        self.has_one_protocol |= keyword.services.len() == 1;
        if name == "file_data" {
            self.implied_services.extend(services::FILE_CARRIERS);
        }
        let (rule, needs) = (&mut *self.rule, keyword.needs);
        rule.file_only |= matches!(needs, Needs::File | Needs::WholeFile);
        rule.needs_whole_flow |= matches!(needs, Needs::WholeFlow | Needs::WholeFile);
        rule.sees_raw_heads |=
            matches!(name, "raw_data" | "dsize") && self.dialect != RuleDialect::Suricata;
        rule.minds_sequence_numbers |= needs == Needs::SequenceNumbers;
    }

    fn evaluated(&mut self, name: &str, raw: &[u8]) -> Read {
        let value = &*String::from_utf8_lossy(raw);
        match name {
            "content" => return self.content(raw),
            "uricontent" => {
                let read = self.content(raw);
                return self.payload.move_content(Buffer::HttpUri).and(read);
            }
            "pcre" => return self.pcre(raw),
            "rawbytes" => return self.payload.move_content(Buffer::Payload),
            "byte_test" | "byte_jump" | "byte_extract" | "isdataat" => {
                return self.byte_option(name, value);
            }
            "bufferlen" | "bsize" => return self.buffer_length(value),
            "urilen" => return self.uri_length(value),
            "flow" => return self.flow(value),
            "flowbits" => return self.flowbits(value),
            "flowint" => return self.flowint(value),
            "tag" => return self.tag(value),
            "dsize" => self.payload_size = Some(numbers::interval(value, self.dialect)?),
            "byte_math" => {
                let results = parts(value).map(first_word).filter(|part| part.0 == "result");
                results.for_each(|(_, variable)| self.payload.forget_variable(variable));
                self.moving_test(name, value);
            }
            "pkt_data" => {
                self.rule.payload_is_body = self.dialect == RuleDialect::Snort3;
                self.payload.open_default();
            }
            "absent" => {
                self.rule.file_only = false;
                self.open_unknown(name);
            }
            "protected_content" => {
                self.leave_out(name);
                self.payload.push_content(content::Draft::default());
            }
            "sip_method" | "tls.subject" | "tls.issuerdn" => self.implied_content(name, value),
            "noalert" => self.rule.alerts = false,
            "alert" => self.rule.alerts = true,
            "filestore" => self.rule.stores_files = true,
            // It changes what every other rule sees of the flow.
            "stream_reassemble" => self.runs_own_code = true,
            "threshold" | "detection_filter" => self.rule.counts_across_flows = true,
            "xbits" | "hostbits" | "dataset" => self.shared_state(name, value),
            "service" => self.add_services(parts(value)),
            "metadata" if matches!(self.dialect, RuleDialect::Snort3 | RuleDialect::Suricata) => {}
            "metadata" => {
                let entries = parts(value).map(first_word).filter(|entry| entry.0 == "service");
                self.add_services(entries.map(|entry| entry.1));
            }
            "app-layer-protocol" | "app-layer-event" => self.app_layer(name, value),
            _ => self.unknown_option(name),
        }
        Some(())
    }

    /// It may select a buffer for what follows or for the content before it, or write some state.
    fn unknown_option(&mut self, name: &str) {
        self.unreadable.push(format!("the option `{}` is unknown", excerpt(name.as_bytes())));
        let rule = &mut *self.rule;
        (rule.needs_flow, rule.needs_whole_flow, rule.counts_across_flows) = (true, true, true);
        self.payload.distrust_last_content();
        self.payload.open_unknown();
    }

    fn moving_test(&mut self, name: &str, value: &str) {
        self.leave_out(name);
        self.payload.push(Check::Unknown, value.contains("relative"));
    }

    fn add_services<'a>(&mut self, names: impl Iterator<Item = &'a str>) {
        self.rule.header.port_free_services.extend(names.flat_map(services::named));
    }

    fn leave_out(&mut self, name: &str) {
        self.rule.needs_flow = true;
        self.rule.widen(name);
    }

    /// Each requirement is needed by itself, so the narrowest one will do.
    fn require(&mut self, services: &[&str]) {
        let required = &mut self.rule.header.required_services;
        let is_narrower = services.iter().all(|service| required.iter().any(|it| it == service));
        if required.is_empty() || !services.is_empty() && is_narrower && !self.header_names_service
        {
            *required = services::owned(services);
        }
    }

    fn app_layer(&mut self, name: &str, value: &str) {
        if name == "app-layer-event" {
            self.rule.event = Some(value.trim_matches('"').to_owned());
        }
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

    fn finish(mut self) -> Vec<String> {
        if self.runs_own_code {
            (self.rule.alerts, self.rule.needs_whole_flow) = (true, true);
            self.leave_out("script or shared object");
        }
        self.settle_services();
        let rule = self.rule;
        self.payload.finish(rule);
        if self.is_transactional {
            suricata::keep_one_message(rule);
        }
        if self.dialect == RuleDialect::Suricata {
            suricata::fold_case(rule);
            suricata::doubt_transforms(rule);
            if !self.has_one_protocol {
                suricata::skip_foreign_buffers(rule);
            }
        }
        let only_payload = rule.sections.iter().all(|section| section.buffer == Buffer::Payload);
        // Suricata matches a rule on the stream once it waits for a bit that a decoded message sets.
        let may_be_stateful = self.dialect == RuleDialect::Suricata
            && rule.header.transport != Transport::Udp
            && !(rule.needs_bits.is_empty() || rule.sections.is_empty());
        let is_on_packets = only_payload && !may_be_stateful;
        rule.packets_only &= is_on_packets;
        if let Some(size) = self.payload_size {
            // Snort also tests the size of a piece of reassembled stream, which is never empty.
            let sees_stream = self.dialect != RuleDialect::Suricata
                && matches!(rule.header.transport, Transport::Tcp | Transport::Any)
                && !rule.packets_only
                && size != Interval::only(0);
            if !is_on_packets || sees_stream && size.contains(0) && rule.sections.is_empty() {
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
        } else if self.dialect != RuleDialect::Suricata && port_free.is_empty() {
            *port_free = services::owned(&self.implied_services);
        }
        for services in [required, port_free] {
            services.sort_unstable();
            services.dedup();
            self.rule.needs_flow |= !services.is_empty();
        }
    }
}
