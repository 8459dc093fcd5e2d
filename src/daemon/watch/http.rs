//! A small HTTP server for GET requests. It never waits for a client, so none can hold up another.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use anyhow::anyhow;

use crate::daemon::config::{Config, Listen, Source};
use crate::net::sys;

const DEFAULT_ADDRESS: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 9747);
/// A newcomer beyond this takes the place of the oldest.
const MAX_CLIENTS: usize = 128;
const CLIENT_LIFETIME: Duration = Duration::from_secs(10);
const MAX_REQUEST_BYTES: usize = 16 << 10;
const MAX_HEADERS: usize = 100;
/// The status page may use what is in it, and ask for its figures; nothing else.
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
                      connect-src 'self'; img-src data:";

/// Opens the metrics port. That the default one is taken is no reason to leave the IDS blind.
pub fn listen(config: &Config) -> anyhow::Result<Option<TcpListener>> {
    let bind = |address: SocketAddr| {
        let listener = TcpListener::bind(address).and_then(|listener| {
            listener.set_nonblocking(true)?;
            Ok(listener)
        });
        listener.map_err(|cause| {
            anyhow!("cannot serve metrics on {address}: {cause}; choose another --metrics")
        })
    };
    match (config.options.metrics, &config.source) {
        (Some(Listen::At(address)), _) => bind(address).map(Some),
        (None, Source::Live(_)) => {
            Ok(bind(DEFAULT_ADDRESS.into()).inspect_err(|error| tracing::warn!("{error}")).ok())
        }
        (Some(Listen::Off), _) | (None, Source::File(_)) => Ok(None),
    }
}

pub struct Response {
    status: &'static str,
    content_type: &'static str,
    body: String,
}

impl Response {
    pub fn ok(content_type: &'static str, body: String) -> Self {
        Self { status: "200 OK", content_type, body }
    }

    pub fn text(status: &'static str, line: &str) -> Self {
        Self { status, content_type: "text/plain; charset=utf-8", body: format!("{line}\n") }
    }

    fn encode(self, with_body: bool) -> Vec<u8> {
        let Self { status, content_type, body } = self;
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\
             Allow: GET, HEAD\r\nCache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n\
             Content-Security-Policy: {POLICY}\r\nConnection: close\r\n\r\n",
            body.len()
        );
        (head + if with_body { &body } else { "" }).into_bytes()
    }
}

pub struct Server {
    listener: TcpListener,
    /// Oldest first.
    clients: VecDeque<Client>,
}

impl Server {
    pub fn new(listener: TcpListener) -> Self {
        Self { listener, clients: VecDeque::new() }
    }

    /// Waits up to `timeout` for something to do, and does all that can be done without waiting.
    pub fn poll(&mut self, timeout: Duration, respond: impl Fn(&str) -> Response) {
        let listener = sys::interest(&self.listener, libc::POLLIN);
        let mut interests: Vec<_> =
            self.clients.iter().map(Client::interest).chain([listener]).collect();
        sys::poll(&mut interests, timeout);
        self.clients.retain_mut(|client| {
            client.arrived.elapsed() < CLIENT_LIFETIME && client.advance(&respond)
        });
        // Accepting few at a time lets each be heard before a crowd can push it out.
        for _ in 0..MAX_CLIENTS / 4 {
            match self.listener.accept() {
                Ok((socket, _)) => self.admit(socket),
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => break,
                // Out of descriptors, most likely. Trying again at once would spin.
                Err(_) => return std::thread::sleep(timeout),
            }
        }
    }

    fn admit(&mut self, socket: TcpStream) {
        if self.clients.len() == MAX_CLIENTS {
            self.clients.pop_front();
        }
        if socket.set_nonblocking(true).is_ok() {
            self.clients.push_back(Client {
                socket,
                arrived: Instant::now(),
                request: Vec::new(),
                unsent: None,
            });
        }
    }
}

struct Client {
    socket: TcpStream,
    arrived: Instant,
    request: Vec<u8>,
    /// The rest of the response, once the request is whole.
    unsent: Option<Vec<u8>>,
}

impl Client {
    fn interest(&self) -> libc::pollfd {
        sys::interest(
            &self.socket,
            if self.unsent.is_some() { libc::POLLOUT } else { libc::POLLIN },
        )
    }

    /// Says whether there is more to do.
    fn advance(&mut self, respond: &impl Fn(&str) -> Response) -> bool {
        if self.unsent.is_none() {
            let mut buffer = [0; MAX_REQUEST_BYTES];
            match self.socket.read(&mut buffer) {
                Ok(0) => return false,
                Ok(count) => self.request.extend_from_slice(&buffer[..count]),
                Err(cause) => return cause.kind() == ErrorKind::WouldBlock,
            }
            self.unsent = answer(&self.request, respond);
        }
        let Some(unsent) = &mut self.unsent else { return true };
        match self.socket.write(unsent) {
            Ok(count) => {
                unsent.drain(..count);
                !unsent.is_empty()
            }
            Err(cause) => cause.kind() == ErrorKind::WouldBlock,
        }
    }
}

/// The response, if enough of the request has come.
fn answer(bytes: &[u8], respond: &impl Fn(&str) -> Response) -> Option<Vec<u8>> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    let response = match (request.parse(bytes), request.method, request.path) {
        (Ok(httparse::Status::Complete(_)), Some("GET" | "HEAD"), Some(target)) => {
            respond(target.split_once('?').map_or(target, |(path, _)| path))
        }
        (Ok(httparse::Status::Complete(_)), ..) => {
            Response::text("405 Method Not Allowed", "use GET")
        }
        (Ok(httparse::Status::Partial), ..) if bytes.len() < MAX_REQUEST_BYTES => return None,
        _ => Response::text("400 Bad Request", "the request is malformed or too large"),
    };
    Some(response.encode(request.method != Some("HEAD")))
}
