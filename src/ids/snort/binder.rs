//! The binder, which gives a flow its inspector.

use crate::ids::settings::Settings;
use crate::ids::{Affected, Binding, Profile, ports};

/// Each inspector, Snort's name for its service, the rules' name, and the ports that are taken to
/// suggest it anyway: on TCP, and on UDP.
type Inspector = (&'static str, &'static str, &'static str, [&'static [u16]; 2]);

const NO_PORTS: [&[u16]; 2] = [&[], &[]];

const INSPECTORS: [Inspector; 28] = [
    ("cip", "cip", "modbus", [&[44818], &[2222]]),
    ("dce_http_proxy", "dce_http_proxy", "dcerpc", NO_PORTS),
    ("dce_http_server", "dce_http_server", "dcerpc", NO_PORTS),
    ("dce_smb", "netbios-ssn", "smb", NO_PORTS),
    ("dce_tcp", "dcerpc", "dcerpc", NO_PORTS),
    ("dce_udp", "dcerpc", "dcerpc", NO_PORTS),
    ("dnp3", "dnp3", "modbus", NO_PORTS),
    ("dns", "dns", "dns", [&[53], &[53]]),
    ("ftp_data", "ftp-data", "ftp-data", NO_PORTS),
    ("ftp_server", "ftp", "ftp", NO_PORTS),
    ("gtp_inspect", "gtp", "modbus", [&[2123, 2152, 3386], &[]]),
    ("http2_inspect", "http2", "http2", NO_PORTS),
    ("http_inspect", "http", "http", NO_PORTS),
    ("iec104", "iec104", "modbus", [&[2404], &[]]),
    ("imap", "imap", "imap", NO_PORTS),
    ("mms", "mms", "modbus", NO_PORTS),
    ("modbus", "modbus", "modbus", [&[502], &[]]),
    ("netflow", "netflow", "netflow", NO_PORTS),
    ("opcua", "opcua", "modbus", [&[4840], &[]]),
    ("pop", "pop3", "pop3", NO_PORTS),
    ("rpc_decode", "sunrpc", "sunrpc", [&[111], &[]]),
    ("s7commplus", "s7commplus", "modbus", NO_PORTS),
    ("sip", "sip", "sip", NO_PORTS),
    ("smtp", "smtp", "smtp", NO_PORTS),
    ("socks", "socks", "socks", NO_PORTS),
    ("ssh", "ssh", "ssh", NO_PORTS),
    ("ssl", "ssl", "tls", NO_PORTS),
    ("telnet", "telnet", "telnet", NO_PORTS),
];

#[derive(Default)]
pub struct Bound {
    /// The wizard looks at every TCP flow that no port binds.
    pub has_wizard: bool,
    /// Those that get every TCP flow of their service.
    pub inspectors: Vec<String>,
    /// Some flows get a service whatever their ports and their bytes are.
    pub is_arbitrary: bool,
}

/// Adds the bindings by port to the profile.
pub fn read(settings: &Settings, profile: &mut Profile) -> Bound {
    let mut bound = Bound::default();
    for entry in settings.children("binder") {
        let text = |path: &str| settings.text(&format!("{entry}.{path}"));
        let (module, service) = (text("use.type"), text("use.service"));
        let protocol = text("when.proto").unwrap_or("any");
        let is_always = protocol != "udp"
            && settings.under(&format!("{entry}.when")).all(|(name, value)| {
                let narrows = |wide: &[&str]| value.text().is_some_and(|it| !wide.contains(&it));
                name == "service" || !narrows(&["any", "tcp"])
            });
        let known = INSPECTORS.iter().find(|it| {
            module.is_none_or(|module| module == it.0) && service.is_none_or(|name| name == it.1)
        });
        match (module, known, text("when.service")) {
            _ if text("use.name").is_some_and(|name| Some(name) != module) => {
                profile.add_unknown(&format!("{entry}.use.name"), Affected::Everything);
            }
            (None, ..) if service.is_none() => {}
            (Some("wizard"), _, None) if service.is_none() => bound.has_wizard |= is_always,
            (_, Some(inspector), Some(service)) if service == inspector.1 => {
                bound.inspectors.extend(module.filter(|_| is_always).map(str::to_owned));
            }
            (_, Some(&(_, _, service, usual)), None) => {
                let ports =
                    ["ports", "dst_ports", "src_ports"].map(|it| text(&format!("when.{it}")));
                let Some(ports) = ports.into_iter().flatten().next() else {
                    bound.is_arbitrary = true;
                    continue;
                };
                for (on_tcp, usual, other) in [(true, usual[0], "udp"), (false, usual[1], "tcp")] {
                    let ranges =
                        ports::beyond(ports, usual).into_iter().filter(|_| protocol != other);
                    let bind =
                        |ports| Binding { service: service.into(), on_tcp, on_udp: !on_tcp, ports };
                    profile.services.bindings.extend(ranges.map(bind));
                }
            }
            (None, None, _) => bound.is_arbitrary = true,
            _ => profile.add_unknown(&format!("{entry}.use.type"), Affected::Everything),
        }
    }
    bound
}
