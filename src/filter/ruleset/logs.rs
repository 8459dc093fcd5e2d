//! The IDS's protocol logs, which see only what is forwarded.

use clap::ValueEnum;

use crate::ids::Profile;
use crate::protocol::Services;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Log {
    Dns,
    Tls,
    Quic,
    Ssh,
    Http,
}

impl Log {
    /// The protocols whose records are in these logs.
    pub fn services(logs: &[Self]) -> Services {
        let names = logs.iter().filter_map(ValueEnum::to_possible_value);
        names.map(|name| Services::rows_named(name.get_name())).collect()
    }
}

/// Names the logs that the IDS is set up to write, and that are not kept.
pub fn warning(profile: &Profile, kept: Services) -> Option<String> {
    let mut logs = profile.logs.clone();
    logs.retain(|name| !kept.meets(Services::rows_named(name)));
    (!logs.is_empty()).then(|| {
        format!(
            "the IDS's logs of {} will be incomplete; --keep-logs {} keeps them",
            logs.join(", "),
            profile.logs.join(",")
        )
    })
}
