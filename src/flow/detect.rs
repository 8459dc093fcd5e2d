//! Finding out what a stream carries, and where a protocol begins in it.

use std::ops::Range;

use memchr::memmem;

use super::context::{Context, Shared};
use super::http::{self, Http};
use super::service::{Service::*, WIZARD_DEPTH, starts_like};
use super::ssh::Ssh;
use super::tls::{self, Tls};
use super::{Dialect, Kind, Message, Reason, SegmentedBuffer, Services};
use crate::exact;
use crate::rules::Buffer;

#[derive(Default)]
pub enum Parser {
    /// Tries each segment's start for HTTP and TLS: flows are seen from the middle, and they change protocol.
    #[default]
    Seeking,
    Http(Http),
    Tls(Tls),
    Ssh(Ssh),
    Dns,
}

/// MatchState the services that the bytes from `news` on suggest, and gives up on those that are not decoded here.
pub fn note_services(
    stream: &mut SegmentedBuffer,
    origin: usize,
    news: usize,
    is_client: Option<bool>,
    shared: &mut Shared,
    dialect: &Dialect,
) -> Result<(), Reason> {
    if news < stream.len() && news - origin < WIZARD_DEPTH {
        shared.services |= Services::of_stream(&stream.bytes()[origin..], news - origin, is_client);
    }
    let services = shared.services;
    let has_files = dialect.wanted.contains(Buffer::FileData);
    if services.meets(Ftp) {
        return Err(Reason::FtpControl);
    }
    if services.meets(Http2)
        || services.meets(Services::from(Smb) | SunRpc) && (has_files || dialect.snort)
        || services.meets(Services::from(DceRpc) | Telnet | Socks | Industrial) && dialect.snort
    {
        return Err(Reason::Undecoded);
    }
    if services.meets(Sip) && dialect.snort {
        stream.loose_from = Some(0);
    }
    if services.meets(Services::from(Smtp) | Pop3 | Imap) {
        // An empty line begins a mail's body, whose attachments the IDS decodes.
        let recent = &stream.bytes()[news.saturating_sub(2)..];
        if has_files
            && [&b"\n\n"[..], b"\n\r\n"].iter().any(|line| memmem::find(recent, line).is_some())
        {
            return Err(Reason::Undecoded);
        }
        if dialect.snort && services.meets(Smtp) && has_odd_spacing(recent, news == 0) {
            return Err(Reason::Undecoded);
        }
        stream.loose_from = stream.loose_from.or(dialect.snort.then_some(0));
    }
    Ok(())
}

/// Snort trims SMTP's lines, and squeezes the white space in them.
fn has_odd_spacing(bytes: &[u8], opens_stream: bool) -> bool {
    let is_odd_pair = |pair: &[u8]| matches!(pair, [b' ', b' ' | b'\r' | b'\n'] | [b'\n', b' '] | [b'\r', ..=9 | 11..=255]);
    opens_stream && bytes.starts_with(b" ")
        || bytes.iter().any(|byte| matches!(byte, 9 | 11 | 12))
        || bytes.windows(2).any(is_odd_pair)
}

/// Moves `sought` from cut to cut, and stops where a protocol begins or may yet begin.
pub fn seek(
    stream: &SegmentedBuffer,
    origin: usize,
    sought: &mut usize,
    is_client: Option<bool>,
    shared: &mut Shared,
) -> Option<Parser> {
    while *sought < stream.len() {
        let (bytes, opens_stream) = (&stream.bytes()[*sought..], *sought == origin);
        if opens_stream && shared.services.meets(Dns) {
            return Some(Parser::Dns);
        }
        if *sought == 0 && bytes.starts_with(b"SSH-") {
            return Some(Parser::Ssh(Ssh::default()));
        }
        if tls::begins(bytes)? {
            shared.services |= Tls;
            shared.is_irregular |= *sought > 0;
            return Some(Parser::Tls(Tls::default()));
        }
        let fits_role = || is_client != Some(starts_like(bytes.trim_ascii_start(), "HTTP/"));
        if http::begins(bytes, opens_stream)? && fits_role() {
            shared.services |= Http;
            shared.http.begin_anew();
            return Some(Parser::Http(Http::default()));
        }
        let later_cuts =
            &stream.cuts()[stream.cuts().partition_point(|&cut| cut as usize <= *sought)..];
        *sought = later_cuts.first().map_or(stream.len(), |&cut| cut as usize);
    }
    None
}

/// Suricata finds its way back into HTTP at any line, and [`seek`] only at a cut.
pub fn may_hide_head(stream: &SegmentedBuffer, passed: Range<usize>) -> bool {
    const VERSION: &[u8] = b"HTTP/1.";
    let from = passed.start.saturating_sub(VERSION.len() - 1);
    !passed.is_empty() && exact::find(&stream.bytes()[from..passed.end], VERSION, true).is_some()
}

/// Bytes of no known protocol may still be a file to the IDS, or the rest of a broken body.
pub fn pass_over(
    stream: &SegmentedBuffer,
    position: &mut usize,
    end: usize,
    context: &mut Context,
) {
    let may_be_file = context.shared.services.meets(Services::from(FtpData) | Http);
    if *position < end && may_be_file {
        if context.messages.last().is_none_or(|message| message.is_complete) {
            context.messages.push(Message::new(Kind::File, context.dialect.wanted, 0));
        }
        if let Some(message) = context.messages.last_mut() {
            message.body.append(&stream.bytes()[*position..end]);
        }
        *position = end;
    }
}
