//! What the parsers of a connection have in common.

use super::{Dialect, Message, Services, http, tls};

#[derive(Default)]
pub struct Shared {
    pub services: Services,
    pub http: http::Exchange,
    pub tls: tls::Session,
    /// Data came other than in order from the first byte, so the IDS may not follow the protocol.
    pub is_irregular: bool,
    pub encrypted_segments: usize,
}

/// What a parser needs besides its stream.
pub struct Context<'a> {
    pub dialect: &'a Dialect,
    pub shared: &'a mut Shared,
    pub messages: &'a mut Vec<Message>,
    pub from: usize,
    pub is_client: Option<bool>,
    /// The other direction's first TLS data has been acknowledged.
    pub peer_has_sent_data: bool,
}
