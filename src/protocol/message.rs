//! A protocol's message, as the buffers that rules look at.

use std::ops::Range;

use super::segmented::SegmentedBuffer;
use crate::rules::Buffer::{self, *};

const USUAL_VIEWS: usize = 24;
/// A rule that is not yet a candidate may have begun this far before the end of a body.
pub const SEAM_BYTES: usize = 512;

/// A set of buffers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Buffers(u64);

impl Buffers {
    pub const fn of(buffers: &[Buffer]) -> Self {
        match buffers {
            [] => Self(0),
            [first, rest @ ..] => Self::of(rest).with(*first),
        }
    }

    pub const fn with(self, buffer: Buffer) -> Self {
        Self(self.0 | 1 << buffer as u32)
    }

    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn within(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn contains(self, buffer: Buffer) -> bool {
        self.0 >> buffer as u32 & 1 == 1
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Request,
    Response,
    /// Bytes that the IDS may take for a file or a body, with nothing known of a head.
    File,
    Dns,
    ClientHello,
    ServerHello,
    Certificates,
}

impl Kind {
    pub const ALL: [Self; 7] = [
        Self::Request,
        Self::Response,
        Self::File,
        Self::Dns,
        Self::ClientHello,
        Self::ServerHello,
        Self::Certificates,
    ];

    /// The buffers that such a message speaks for. One that it has no view of is empty.
    pub const fn buffers(self) -> Buffers {
        const HTTP: Buffers = Buffers::of(&[
            FileData,
            HttpVersion,
            HttpStart,
            HttpHeaders,
            HttpRawHeaders,
            HttpHeaderNames,
            HttpCookie,
            HttpRawCookie,
            HttpField,
        ]);
        match self {
            Self::Request => HTTP.union(Buffers::of(&[
                HttpMethod,
                HttpUri,
                HttpRawUri,
                HttpRequestLine,
                HttpHost,
                HttpRawHost,
                HttpUserAgent,
                HttpRequestBody,
            ])),
            Self::Response => {
                HTTP.union(Buffers::of(&[HttpResponseLine, HttpStatusCode, HttpStatusMessage]))
            }
            Self::File => Buffers::of(&[FileData]),
            Self::Dns => Buffers::of(&[DnsQuery]),
            Self::ClientHello => Buffers::of(&[TlsServerName, Ja3Hash, Ja3String]),
            Self::ServerHello => Buffers::of(&[Ja3sHash, Ja3sString]),
            Self::Certificates => {
                Buffers::of(&[TlsCertificate, TlsSubject, TlsIssuer, TlsSerial, TlsFingerprint])
            }
        }
    }
}

/// One way in which an IDS may present a buffer. A buffer can have several.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub buffer: Buffer,
    /// For [`Buffer::HttpField`], an index into the list of header names that rules look at.
    pub field: usize,
    pub bytes: &'a [u8],
}

pub struct Message {
    pub kind: Kind,
    wanted: Buffers,
    arena: Vec<u8>,
    views: Vec<(Buffer, usize, Range<usize>)>,
    /// De-chunked and inflated.
    pub body: SegmentedBuffer,
    /// Snort's `http_client_body`, if that differs from the body.
    pub unescaped_body: Option<SegmentedBuffer>,
    pub is_complete: bool,
    /// Another response to the same request follows it.
    pub is_interim: bool,
    /// The positions of its head in the stream, if it has one.
    pub head: Range<u64>,
    /// The position after the last byte that has gone into its body.
    pub body_end: Option<u64>,
    /// How much of the body has been added to those before it.
    joined: usize,
    /// For whoever inspects it: whether the views have been scanned, and the rules that they woke.
    pub views_are_inspected: bool,
    pub candidates: Vec<u32>,
}

impl Message {
    /// Views of buffers that are not wanted are left out.
    pub fn new(kind: Kind, wanted: Buffers, expected_bytes: usize) -> Self {
        Self {
            kind,
            wanted,
            arena: Vec::with_capacity(expected_bytes),
            views: Vec::with_capacity(if expected_bytes > 0 { USUAL_VIEWS } else { 0 }),
            body: SegmentedBuffer::default(),
            unescaped_body: None,
            is_complete: !matches!(kind, Kind::Request | Kind::Response | Kind::File),
            is_interim: false,
            head: 0..0,
            body_end: None,
            joined: 0,
            views_are_inspected: false,
            candidates: Vec::new(),
        }
    }

    pub fn wants(&self, buffer: Buffer) -> bool {
        self.wanted.contains(buffer)
    }

    pub fn add(&mut self, buffer: Buffer, bytes: &[u8]) {
        self.write(buffer, |view| view.extend_from_slice(bytes));
    }

    /// Adds a view of the bytes that `write` appends.
    pub fn write(&mut self, buffer: Buffer, write: impl FnOnce(&mut Vec<u8>)) {
        self.write_field(buffer, 0, write);
    }

    pub fn write_field(&mut self, buffer: Buffer, field: usize, write: impl FnOnce(&mut Vec<u8>)) {
        if !self.wants(buffer) {
            return;
        }
        let start = self.arena.len();
        write(&mut self.arena);
        // The ways to present a buffer mostly agree, and are added one after the other.
        let is_repeated = self.views.last().is_some_and(|(last, last_field, range)| {
            (*last, *last_field) == (buffer, field)
                && self.arena[range.clone()] == self.arena[start..]
        });
        if is_repeated {
            self.arena.truncate(start);
        } else {
            self.views.push((buffer, field, start..self.arena.len()));
        }
    }

    pub fn views(&self) -> impl Iterator<Item = View<'_>> {
        self.views.iter().map(|(buffer, field, range)| View {
            buffer: *buffer,
            field: *field,
            bytes: &self.arena[range.clone()],
        })
    }

    pub fn views_bytes(&self) -> usize {
        self.arena.len()
    }

    /// The buffers that grow with the body.
    pub fn bodies(&self) -> impl Iterator<Item = (Buffer, &SegmentedBuffer)> {
        let is_request = self.kind == Kind::Request;
        let unescaped = self.unescaped_body.as_ref().map(|text| (HttpRequestBody, text));
        let plain =
            [Some((FileData, &self.body)), is_request.then_some((HttpRequestBody, &self.body))];
        plain.into_iter().chain([unescaped]).flatten().filter(|(_, text)| !text.is_empty())
    }

    /// Adds what is new of the body to the bodies before it. The first is moved there once it is complete.
    pub fn join_body_to(&mut self, bodies: &mut SegmentedBuffer) {
        if !bodies.is_empty() {
            bodies
                .append(&self.body.bytes()[std::mem::replace(&mut self.joined, self.body.len())..]);
        } else if self.is_complete {
            *bodies = std::mem::take(&mut self.body);
        }
    }

    /// Once it is complete, leaves no more of all bodies than their last bytes.
    pub fn join_end_of_body_to(&mut self, bodies: &mut SegmentedBuffer) {
        if self.is_complete {
            self.joined = self.joined.max(self.body.len().saturating_sub(SEAM_BYTES));
            bodies.forget(bodies.len().saturating_sub(SEAM_BYTES));
            bodies.append(&self.body.bytes()[self.joined..]);
            bodies.trim(SEAM_BYTES);
        }
    }

    /// Forgets all but the last bytes of the body.
    pub fn keep_last(&mut self, count: usize) {
        let excess = self.body.len().saturating_sub(count);
        self.body.forget(excess);
        (self.joined, self.unescaped_body) = (self.joined.saturating_sub(excess), None);
    }

    pub fn footprint(&self) -> usize {
        let unescaped = self.unescaped_body.as_ref().map_or(0, SegmentedBuffer::footprint);
        let lists = 32 * self.views.capacity() + 4 * self.candidates.capacity();
        self.arena.capacity() + self.body.footprint() + unescaped + lists
    }
}
