//! Why a packet is forwarded.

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
}

impl Reason {
    pub const ALL: [Self; 19] = [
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
    ];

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
        }
    }
}
