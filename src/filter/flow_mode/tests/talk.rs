//! Builds the conversations.

use std::io::Write;

use etherparse::PacketBuilder;

use super::verdict;
use crate::filter::Reason;
use crate::net::samples::{CLIENT, SERVER};
use crate::rules::Ids;

pub struct Tcp {
    ports: [u16; 2],
    pub next: [u32; 2],
    pub packets: Vec<Vec<u8>>,
}

impl Tcp {
    pub fn from_the_middle(ports: [u16; 2]) -> Self {
        // The client's numbers wrap around within its first bytes.
        Self { ports, next: [u32::MAX - 5, 7000], packets: Vec::new() }
    }

    pub fn to(port: u16) -> Self {
        Self::from_the_middle([40_000, port])
            .flagged(0, 0x02, b"")
            .flagged(1, 0x12, b"")
            .flagged(0, 0x10, b"")
    }

    pub fn flagged(mut self, from: usize, flags: u8, payload: &[u8]) -> Self {
        let hosts = [CLIENT, SERVER];
        let builder = PacketBuilder::ipv4(hosts[from], hosts[1 - from], 64);
        let mut packet = Vec::new();
        let tcp = builder.tcp(self.ports[from], self.ports[1 - from], self.next[from], u16::MAX);
        tcp.ack(self.next[1 - from]).write(&mut packet, payload).unwrap();
        packet[33] = flags;
        self.packets.push(packet);
        self.next[from] =
            self.next[from].wrapping_add(payload.len() as u32 + u32::from(flags & 0x03 != 0));
        self
    }

    pub fn up(self, payload: impl AsRef<[u8]>) -> Self {
        self.flagged(0, 0x18, payload.as_ref())
    }

    pub fn down(self, payload: impl AsRef<[u8]>) -> Self {
        self.flagged(1, 0x18, payload.as_ref())
    }

    pub fn in_pieces(self, from: usize, payload: &[u8], size: usize) -> Self {
        payload.chunks(size).fold(self, |tcp, piece| tcp.flagged(from, 0x18, piece))
    }

    pub fn verdict(&self, ids: Ids) -> Option<Reason> {
        verdict(ids, &self.packets)
    }
}

pub fn get(target: &str) -> String {
    format!("GET {target} HTTP/1.1\r\nHost: example.test\r\n\r\n")
}

pub fn response(body: &str) -> String {
    format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

fn gzip(body: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(body).unwrap();
    encoder.finish().unwrap()
}

pub fn chunked_gzip_response(body: &[u8]) -> Vec<u8> {
    let mut response =
        b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n".to_vec();
    for chunk in gzip(body).chunks(11).chain([&b""[..]]) {
        response.extend([format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
    }
    response
}

fn counted(size: usize, bytes: &[u8]) -> Vec<u8> {
    [&bytes.len().to_be_bytes()[size_of::<usize>() - size..], bytes].concat()
}

pub fn record(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[kind, 3, 3][..], &counted(2, body)].concat()
}

pub fn handshake(kind: u8, body: &[u8]) -> Vec<u8> {
    record(22, &[&[kind][..], &counted(3, body)].concat())
}

pub fn server_hello() -> Vec<u8> {
    handshake(2, &[&[3, 3][..], &[9; 32], &[0, 0x13, 2, 0]].concat())
}

/// If the server does not finish in the clear, it is TLS 1.3.
pub fn tls_handshake(server_finishes: bool) -> Tcp {
    let done = if server_finishes { handshake(14, b"") } else { Vec::new() };
    let hellos =
        Tcp::to(443).up(client_hello("good.test", 2)).down([server_hello(), done].concat());
    hellos.up(record(20, &[1])).down(record(20, &[1]))
}

/// Acknowledged data both ways.
pub fn tls_data(tcp: Tcp) -> Tcp {
    tcp.up(record(23, b"request")).down(record(23, b"response")).up("")
}

pub fn tls_session(server_finishes: bool) -> Tcp {
    tls_data(tls_handshake(server_finishes))
}

pub fn client_hello(name: &str, cipher: u8) -> Vec<u8> {
    let names = counted(2, &[&[0][..], &counted(2, name.as_bytes())].concat());
    let extensions = counted(2, &[&[0, 0][..], &counted(2, &names)].concat());
    handshake(
        1,
        &[
            &[3, 3][..],
            &[7; 32],
            &[0],
            &counted(2, &[0x1a, 0x1a, 0x13, cipher]),
            &[1, 0],
            &extensions,
        ]
        .concat(),
    )
}
