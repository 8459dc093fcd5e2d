//! Application protocols, under one name for both IDSs.

/// Those that carry files.
pub const FILE_CARRIERS: &[&str] = &["http", "smtp", "pop3", "imap", "ftp-data", "smb", "nfs"];
/// Those in whose files Snort looks for scripts and macros.
pub const SCRIPT_CARRIERS: &[&str] = &["http", "smtp", "pop3", "imap"];
/// DCE/RPC also runs over SMB, and each IDS lets a rule for the one match the other.
pub const DCERPC: &[&str] = &["dcerpc", "smb"];

/// The services that a rule means by this name.
pub fn named(name: &str) -> Vec<String> {
    let name = name.trim().to_ascii_lowercase();
    owned(match name.as_str() {
        "ssl" => &["tls"],
        "http1" | "http2" | "http3" => &["http"],
        "netbios-ssn" | "dcerpc" => DCERPC,
        "file" => FILE_CARRIERS,
        "doh2" => &["dns", "http2"],
        "ikev2" => &["ike"],
        _ => return vec![name],
    })
}

pub fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}
