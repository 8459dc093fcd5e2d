//! The values of settings, which read the same in a flag and in the file.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use clap::ValueEnum;

/// A worker's number fits in a byte, and the kernel shares traffic among no more by default.
const MAX_WORKERS: usize = 256;
const DURATIONS: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(366 * 86_400);
const SIZES: RangeInclusive<f64> = 1.0..=(1u64 << 40) as f64;
/// Places in a flow's streams are counted in 32 bits.
const LARGEST_FLOW: usize = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Switch {
    #[value(alias = "true", alias = "yes")]
    On,
    #[value(alias = "false", alias = "no")]
    Off,
}

/// Where the metrics are served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listen {
    Off,
    At(SocketAddr),
}

impl FromStr for Listen {
    type Err = String;

    /// A port alone means loopback.
    fn from_str(text: &str) -> Result<Self, String> {
        if switch(text) == Ok(false) {
            return Ok(Self::Off);
        }
        let address = match text.strip_prefix(':').unwrap_or(text).parse() {
            Ok(port) => Some(SocketAddr::from((Ipv4Addr::LOCALHOST, port))),
            Err(_) if text.starts_with("localhost:") => {
                text.to_socket_addrs().into_iter().flatten().min()
            }
            Err(_) => text.parse().ok(),
        };
        address
            .map(Self::At)
            .ok_or("expected a port, an address such as 127.0.0.1:9747, or off".into())
    }
}

pub fn choice<T: ValueEnum>(text: &str) -> Result<T, String> {
    T::from_str(text, true).map_err(|_| {
        let names: Vec<_> = T::value_variants().iter().map(name_of).collect();
        format!("expected one of {}", names.join(", "))
    })
}

/// The word that stands for a choice in a flag.
pub fn name_of(choice: &impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

pub fn switch(text: &str) -> Result<bool, String> {
    choice(text).map(|switch: Switch| switch == Switch::On)
}

pub fn probability(text: &str) -> Result<f64, String> {
    within(text.parse().ok(), 0.0..=1.0, "a number from 0 to 1")
}

pub fn states(text: &str) -> Result<usize, String> {
    within(text.parse().ok(), 1..=usize::MAX, "a whole number above 0")
}

pub fn workers(text: &str) -> Result<usize, String> {
    within(text.parse().ok(), 1..=MAX_WORKERS, &format!("a whole number from 1 to {MAX_WORKERS}"))
}

/// A number alone counts seconds.
pub fn duration(text: &str) -> Result<Duration, String> {
    let duration = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    within(duration, DURATIONS, "a duration such as 500ms, 30s or 5m, of at most a year")
}

/// Bytes. The units count in 1024s, however they are spelled.
pub fn size(text: &str) -> Result<usize, String> {
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let shift = match text[number.len()..].to_ascii_lowercase().as_str() {
        "" | "b" => Some(0),
        "k" | "kb" | "kib" => Some(10),
        "m" | "mb" | "mib" => Some(20),
        "g" | "gb" | "gib" => Some(30),
        _ => None,
    };
    let bytes = number
        .trim()
        .parse::<f64>()
        .ok()
        .zip(shift)
        .map(|(count, shift)| count * f64::from(1 << shift));
    within(bytes, SIZES, "a size such as 512KiB or 2GiB, of at most 1024GiB")
        .map(|bytes| bytes as usize)
}

pub fn size_of_flow(text: &str) -> Result<usize, String> {
    within(size(text).ok(), 1..=LARGEST_FLOW, "a size such as 8MiB, of at most 1GiB")
}

pub fn variable(text: &str) -> Result<(String, String), String> {
    match text
        .split_once('=')
        .map(|(name, value)| (name.trim().trim_start_matches('$'), value.trim()))
    {
        Some((name, value)) if !name.is_empty() && !value.is_empty() => {
            Ok((name.into(), value.into()))
        }
        _ => {
            Err("expected a name and a value, such as HOME_NET=[10.0.0.0/8,192.168.0.0/16]".into())
        }
    }
}

fn within<T: PartialOrd>(
    value: Option<T>,
    range: RangeInclusive<T>,
    expected: &str,
) -> Result<T, String> {
    value.filter(|value| range.contains(value)).ok_or_else(|| format!("expected {expected}"))
}
