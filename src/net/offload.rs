//! Keeps receive offload off while the filter captures.
//!
//! It merges packets before anyone sees them, so the IDS would take several UDP datagrams for one,
//! and miss what its rules expect at the start of each. Suricata turns it off on the port that it
//! reads, but behind the filter that is no longer the mirror port.

use super::Interface;
use super::ethtool::Features;

/// In the kernel, in the card and reversibly, and in the card for good. A driver may turn the
/// second off with the first.
const MERGING: [&str; 3] = ["rx-gro", "rx-gro-hw", "rx-lro"];

/// Turns back on, when it is dropped, what it has turned off.
#[derive(Default)]
pub struct OffloadGuard(Vec<(Interface, Features, Vec<&'static str>)>);

impl OffloadGuard {
    /// Warns about what cannot be turned off.
    pub fn turn_off(interfaces: &[Interface]) -> Self {
        let mut guard = Self::default();
        for interface in interfaces.iter().flat_map(Interface::with_lower_devices) {
            // Without features, it is no device, such as `any`.
            let Ok(features) = Features::of(&interface) else { continue };
            let mut names = MERGING.to_vec();
            names.retain(|name| features.is_on(name).unwrap_or(false));
            names.retain(|name| {
                let result = features.set(name, false).inspect_err(|cause| {
                    tracing::warn!(
                        "cannot turn off receive offload on {interface}: {cause}; merged packets can \
                         hide alerts, so run `ethtool -K {interface} {name} off` as root"
                    )
                });
                result.is_ok()
            });
            if !names.is_empty() {
                tracing::info!("receive offload on {interface} is off until the filter ends");
                guard.0.push((interface, features, names));
            }
        }
        guard
    }
}

impl Drop for OffloadGuard {
    fn drop(&mut self) {
        // A lower device comes first, since an upper one may depend on it.
        for (interface, features, names) in self.0.iter().rev() {
            for name in names {
                match features.set(name, true) {
                    Err(cause) if cause.raw_os_error() != Some(libc::ENODEV) => tracing::warn!(
                        "cannot restore receive offload: {cause}; run `ethtool -K {interface} {name} on`"
                    ),
                    _ => {}
                }
            }
        }
    }
}
