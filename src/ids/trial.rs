//! The part of the IDS's command line that a trial on a capture must repeat.

use super::arguments::{self, Role};
use super::{Ids, snort, suricata};

/// The sensor's command line without its inputs, its outputs and its ways of running, which a trial
/// has of its own.
#[derive(Debug, Default, PartialEq)]
pub struct TrialArguments {
    pub words: Vec<String>,
    /// What Suricata's `-S` names. That flag can be given only once.
    pub only_rules: Vec<String>,
    /// What its `-s` names, which cannot stand beside `-S`.
    pub more_rules: Vec<String>,
}

impl TrialArguments {
    pub fn of(ids: Ids, words: &[String]) -> Self {
        let flags = if ids == Ids::Snort { snort::FLAGS } else { suricata::FLAGS };
        let mut kept = Self::default();
        for argument in arguments::parse(words, flags) {
            match argument.role {
                Some(Role::Switch | Role::Harmless | Role::Configuration) => {}
                Some(Role::OnlyRulePath) => kept.only_rules.push(argument.value),
                Some(Role::RulePath) if ids == Ids::Suricata => {
                    kept.more_rules.push(argument.value)
                }
                _ if argument.value.is_empty() => kept.words.push(argument.flag),
                _ => kept.words.extend([argument.flag, argument.value]),
            }
        }
        kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trial_neither_captures_nor_detaches() {
        let of = |ids, line: &str| {
            TrialArguments::of(ids, &Vec::from_iter(line.split(' ').map(Into::into)))
        };
        let snort =
            of(Ids::Snort, "-D -i ids0 --tweaks=security -l /var/log -R more.rules -c a.lua");
        assert_eq!(snort.words, ["--tweaks", "security", "-R", "more.rules"]);
        let suricata = of(Ids::Suricata, "--af-packet=ids0 -D --set a=b -S all.rules --pidfile p");
        assert_eq!(suricata.words, ["--set", "a=b"]);
        assert_eq!(suricata.only_rules, ["all.rules"]);
    }
}
