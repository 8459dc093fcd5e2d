//! Why a packet is forwarded.

use crate::protocol::Class;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reason {
    /// A rule or a pattern matched.
    Match,
    /// A rule matched in all that is implemented of it.
    WidenedRule,
    /// The reduced NFA accepted, and confirmation is off.
    Unconfirmed,
    Undecodable,
    /// The capture cut the packet short, or its lengths disagree.
    Truncated,
    /// Fragments that overlap or never complete, and any fragment in packet mode.
    Fragment,
    /// TCP segments that disagree, or that come too late to be put in order.
    Reassembly,
    /// A message that the IDSs may frame in different ways.
    Framing,
    /// A protocol or an encoding that the IDS decodes and the filter does not.
    Undecoded,
    /// The IDS needs it to recognise the data connections.
    FtpControl,
    HoldSize,
    HoldTime,
    Memory,
    WorkBudget,
    Overload,
    Reload,
    Shutdown,
    /// The flow is in the control sample.
    Control,
    /// What lets the IDS follow a long flow that is clean so far.
    Skeleton,
    /// The flow is long, and no part of it can safely be left out.
    NotThinned,
    /// A setting of the IDS that is not understood bears on it.
    UnknownSetting,
    /// The IDS needs it to write a log.
    KeepLogs,
    /// It may raise an event that a rule reports.
    ProtocolEvent,
}

impl From<Class> for Reason {
    fn from(class: Class) -> Self {
        match class {
            Class::Framing => Self::Framing,
            Class::Undecoded => Self::Undecoded,
            Class::Reassembly => Self::Reassembly,
            Class::TooLarge => Self::HoldSize,
            Class::Control => Self::FtpControl,
            Class::Setting => Self::UnknownSetting,
            Class::NotThinned => Self::NotThinned,
            Class::Event => Self::ProtocolEvent,
        }
    }
}

impl Reason {
    pub const ALL: [Self; 23] = [
        Self::Match,
        Self::WidenedRule,
        Self::Unconfirmed,
        Self::Undecodable,
        Self::Truncated,
        Self::Fragment,
        Self::Reassembly,
        Self::Framing,
        Self::Undecoded,
        Self::FtpControl,
        Self::HoldSize,
        Self::HoldTime,
        Self::Memory,
        Self::WorkBudget,
        Self::Overload,
        Self::Reload,
        Self::Shutdown,
        Self::Control,
        Self::Skeleton,
        Self::NotThinned,
        Self::UnknownSetting,
        Self::KeepLogs,
        Self::ProtocolEvent,
    ];

    /// What an operator can do when this reason forwards much.
    pub fn advice(self) -> Option<&'static str> {
        Some(match self {
            Self::Match | Self::WidenedRule => "disable the rules whose alerts are of no use",
            Self::Unconfirmed => "use --confirm on, or a smaller --max-error",
            Self::Undecodable | Self::Undecoded => "leave out with --bpf what the IDS need not see",
            Self::Truncated => "capture with a larger snap length",
            Self::Reassembly => "check that the mirror port loses no packets",
            Self::HoldSize => "raise hold_per_flow",
            Self::HoldTime => "raise hold_time",
            Self::Memory => "raise --memory",
            Self::Overload => "add --workers",
            Self::Control => "lower --control-rate",
            Self::NotThinned => "see which cause the report names under it",
            Self::UnknownSetting => "give the setting that `check` names its stock value",
            Self::KeepLogs => "keep fewer logs",
            Self::ProtocolEvent => "--protocol-events ignore does without the rules for events",
            _ => return None,
        })
    }

    /// As the metrics and the summary spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Match => "match",
            Self::WidenedRule => "widened_rule",
            Self::Unconfirmed => "unconfirmed",
            Self::Undecodable => "undecodable",
            Self::Truncated => "truncated",
            Self::Fragment => "fragment",
            Self::Reassembly => "reassembly",
            Self::Framing => "framing",
            Self::Undecoded => "undecoded",
            Self::FtpControl => "ftp_control",
            Self::HoldSize => "hold_size",
            Self::HoldTime => "hold_time",
            Self::Memory => "memory",
            Self::WorkBudget => "work_budget",
            Self::Overload => "overload",
            Self::Reload => "reload",
            Self::Shutdown => "shutdown",
            Self::Control => "control",
            Self::Skeleton => "skeleton",
            Self::NotThinned => "not_thinned",
            Self::UnknownSetting => "unknown_setting",
            Self::KeepLogs => "keep_logs",
            Self::ProtocolEvent => "protocol_event",
        }
    }
}
