//! Application protocols, under one name for both IDSs.

/// Those that carry files.
pub const FILE_CARRIERS: &[&str] = &["http", "smtp", "pop3", "imap", "ftp-data", "smb"];
/// DCE/RPC also runs over SMB, and each IDS lets a rule for the one match the other.
const DCERPC: &[&str] = &["dcerpc", "smb"];

/// The services that a rule means by this name.
pub fn named(name: &str) -> Vec<String> {
    let name = name.trim().to_ascii_lowercase();
    owned(match name.as_str() {
        "ssl" => &["tls"],
        "http1" | "http2" | "http3" => &["http"],
        "netbios-ssn" | "dcerpc" => DCERPC,
        "file" => FILE_CARRIERS,
        "ikev2" => &["ike"],
        _ => return vec![name],
    })
}

/// The services outside which this option never holds. Empty if there are no such.
pub fn of_option(name: &str) -> &'static [&'static str] {
    let Some((family, _)) = name.split_once(['.', '_', '-']) else {
        return match name {
            "uricontent" | "urilen" => &["http"],
            "modbus" => &["modbus"],
            _ => &[],
        };
    };
    match family {
        "http" | "http2" => &["http"],
        "tls" | "ssl" => &["tls"],
        "ja3" | "ja3s" | "ja4" => &["tls", "quic"],
        "dce" | "dcerpc" => DCERPC,
        "cip" | "enip" => &["cip", "enip"],
        "ftpdata" => &["ftp-data"],
        "dhcp" => &["dhcp"],
        "dnp3" => &["dnp3"],
        "dns" => &["dns"],
        "gtp" => &["gtp"],
        "iec104" => &["iec104"],
        "ike" => &["ike"],
        "krb5" => &["krb5"],
        "mms" => &["mms"],
        "modbus" => &["modbus"],
        "mqtt" => &["mqtt"],
        "nfs" => &["nfs"],
        "opcua" => &["opcua"],
        "quic" => &["quic"],
        "rfb" => &["rfb"],
        "s7commplus" => &["s7commplus"],
        "sip" => &["sip"],
        "smb" => &["smb"],
        "snmp" => &["snmp"],
        "socks" => &["socks"],
        "ssh" => &["ssh"],
        _ => &[],
    }
}

pub fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}
