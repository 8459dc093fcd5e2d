//! Rules that test nothing but a list of addresses. There may be thousands, and few flows are on any.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{CompiledRule, RuleIndex};
use crate::rules::{Addresses, Ranges};

/// A set of networks is a list if it has this many, and they are small.
const LEAST_NETWORKS: usize = 8;
const MOST_COVERED: u64 = 1 << 24;
/// A set that more rules share is a variable for the home network or its servers.
const MOST_USERS: usize = 16;

pub struct Reputation {
    pub rules: Vec<RuleIndex>,
    /// Every address on their lists.
    listed: Addresses,
}

impl Reputation {
    /// Takes its rules out of those without a pattern.
    pub fn split_off(patternless: &mut Vec<RuleIndex>, all: &[CompiledRule]) -> Self {
        let mut users = FxHashMap::<*const Addresses, usize>::default();
        for set in all.iter().flat_map(|rule| &rule.addresses) {
            *users.entry(Arc::as_ptr(set)).or_default() += 1;
        }
        let list_of = |index: RuleIndex| {
            let rule = &all[index as usize];
            let mut sets =
                rule.addresses.iter().filter(|_| rule.kinds.is_empty() && !rule.on_stream);
            sets.find(|set| users[&Arc::as_ptr(set)] <= MOST_USERS && is_list(set))
        };
        let rules: Vec<RuleIndex> =
            patternless.extract_if(.., |&mut index| list_of(index).is_some()).collect();
        let lists = || rules.iter().filter_map(|&index| list_of(index));
        let listed = Addresses {
            v4: merged(lists().map(|list| &list.v4)),
            v6: merged(lists().map(|list| &list.v6)),
            names_zero: false,
        };
        Self { rules, listed }
    }

    /// Whether any of the rules can match a flow between these ends.
    pub fn lists_either(&self, addresses: [IpAddr; 2]) -> bool {
        addresses.into_iter().any(|address| self.listed.contains(address))
    }
}

fn is_list(Addresses { v4, v6, .. }: &Addresses) -> bool {
    let covered: u64 = v4.0.iter().map(|range| u64::from(range.end() - range.start())).sum();
    let are_hosts = covered < 256 && v6.0.iter().all(|range| range.end() - range.start() < 256);
    are_hosts || v4.0.len() + v6.0.len() >= LEAST_NETWORKS && covered < MOST_COVERED
}

fn merged<'a, T: Copy + Ord + 'a>(sets: impl Iterator<Item = &'a Ranges<T>>) -> Ranges<T> {
    let mut ranges: Vec<RangeInclusive<T>> = sets.flat_map(|set| set.0.iter().cloned()).collect();
    ranges.sort_unstable_by_key(|range| *range.start());
    ranges.dedup_by(|later, earlier| {
        let overlaps = later.start() <= earlier.end();
        if overlaps {
            *earlier = *earlier.start()..=*earlier.end().max(later.end());
        }
        overlaps
    });
    Ranges(ranges)
}
