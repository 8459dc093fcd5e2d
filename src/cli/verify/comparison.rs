//! What `verify` found, for people and as JSON.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;

use indicatif::{DecimalBytes, HumanCount};
use serde::Serialize;

use super::ids::InstalledIds;
use super::trial::Trial;
use crate::alert::{Alert, FlowId};
use crate::daemon::Report;
use crate::daemon::config::name_of;
use crate::daemon::log::{counted, printable};

/// The JSON has them all.
const ALERTS_SHOWN: usize = 20;
/// Below this, the IDS's first steps weigh more than its work on the packets.
const SHORTEST_TELLING_SECONDS: f64 = 1.0;

/// The keys are part of the product's interface.
#[derive(Serialize)]
pub struct Comparison {
    ids: String,
    ids_config: String,
    alerts: usize,
    alerts_lost: usize,
    alerts_new: usize,
    bytes: u64,
    forwarded_bytes: u64,
    cpu_ratio: Option<f64>,
    ids_alone_cpu_seconds: f64,
    ids_behind_cpu_seconds: f64,
    filter_cpu_seconds: f64,
    lost: Vec<Difference>,
    new: Vec<Difference>,
    pub saved_in: Option<PathBuf>,
    filter: Report,
}

/// An alert that only one of the two runs raised.
#[derive(Serialize)]
struct Difference {
    #[serde(flatten)]
    alert: Alert,
    filter_has_rule: bool,
}

impl Comparison {
    /// `bytes` is all that the IDS alone has read, whatever `--bpf` kept from the filter.
    pub fn new(
        ids: &InstalledIds,
        filter: Report,
        bytes: u64,
        alone: &Trial,
        behind: &Trial,
    ) -> Self {
        let only_in = |one: &Trial, other: &Trial| -> Vec<Difference> {
            let alerts = one.alerts.iter().filter(|(key, _)| !other.alerts.contains_key(key));
            let describe = |alert: &Alert| Difference {
                alert: alert.clone(),
                filter_has_rule: ids.known_sids.contains(&alert.sid),
            };
            alerts.map(|(_, alert)| describe(alert)).collect()
        };
        let (lost, new) = (only_in(alone, behind), only_in(behind, alone));
        let [alone_seconds, behind_seconds] = [alone, behind].map(|it| it.cpu_time.as_secs_f64());
        Self {
            ids: name_of(&ids.kind),
            ids_config: ids.config.display().to_string(),
            alerts: alone.alerts.len(),
            alerts_lost: lost.len(),
            alerts_new: new.len(),
            bytes,
            forwarded_bytes: filter.forwarded_bytes(),
            cpu_ratio: (alone_seconds > 0.0)
                .then(|| (filter.filtering_cpu_seconds + behind_seconds) / alone_seconds),
            ids_alone_cpu_seconds: alone_seconds,
            ids_behind_cpu_seconds: behind_seconds,
            filter_cpu_seconds: filter.filtering_cpu_seconds,
            lost,
            new,
            saved_in: None,
            filter,
        }
    }

    pub fn loses_alerts(&self) -> bool {
        !self.lost.is_empty()
    }

    pub fn lost_flows(&self) -> BTreeSet<FlowId> {
        self.lost.iter().map(|lost| lost.alert.flow()).collect()
    }

    fn costs(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (bytes, forwarded) = (DecimalBytes(self.bytes), DecimalBytes(self.forwarded_bytes));
        let percent = 100.0 * self.forwarded_bytes as f64 / self.bytes.max(1) as f64;
        writeln!(f, "Bytes    {percent:.1}% forwarded: {forwarded} of {bytes}")?;
        let Some(ratio) = self.cpu_ratio else { return Ok(()) };
        let (alone, behind) = (self.ids_alone_cpu_seconds, self.ids_behind_cpu_seconds);
        writeln!(
            f,
            "CPU      {:.0}% of the IDS alone: {:.3} s in the filter and {behind:.3} s in the IDS, \
             against {alone:.3} s",
            100.0 * ratio,
            self.filter_cpu_seconds,
        )?;
        let caveat = match alone < SHORTEST_TELLING_SECONDS {
            true => "; a longer capture gives a steadier figure",
            false => "",
        };
        writeln!(f, "         from the first packet to the last, so without start-up{caveat}")
    }
}

fn list(f: &mut fmt::Formatter, label: &str, differences: &[Difference]) -> fmt::Result {
    for Difference { alert, filter_has_rule } in differences.iter().take(ALERTS_SHOWN) {
        let note = if *filter_has_rule { "" } else { " (not a rule that the filter has)" };
        writeln!(f, "{label:<8} {}{note}", printable(&alert.to_string()))?;
    }
    match differences.len().saturating_sub(ALERTS_SHOWN) {
        0 => Ok(()),
        more => {
            writeln!(f, "{label:<8} and {} more; --json lists them all", HumanCount(more as u64))
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "IDS      {} with {}", self.ids, printable(&self.ids_config))?;
        list(f, "Lost", &self.lost)?;
        list(f, "New", &self.new)?;
        let [alerts, lost, new] =
            [self.alerts, self.alerts_lost, self.alerts_new].map(|count| HumanCount(count as u64));
        let caveat = match self.alerts {
            0 => "; the IDS raises none on this capture, so none could be lost",
            _ => "",
        };
        writeln!(f, "Alerts   {lost} of {alerts} lost, {new} new{caveat}")?;
        self.costs(f)?;
        let Some(folder) = &self.saved_in else { return Ok(()) };
        let flows = counted(self.lost_flows().len() as u64, "flow");
        writeln!(f, "Saved    {flows} with a lost alert in {}", folder.display())
    }
}
