//! Real traffic, inside a network namespace that has no route out.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use super::Folder;

/// Runs a test on a thread whose sockets and child processes have only a loopback of their own.
pub fn in_namespace(test: impl FnOnce(&Folder) + Send) {
    let isolated = || {
        // SAFETY: the call takes no pointer, and changes only this thread.
        assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNET) }, 0, "this test needs root");
        let folder = Folder::new();
        folder.run("ip link set lo up");
        test(&folder);
    };
    std::thread::scope(|scope| scope.spawn(isolated).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

/// The status code and the body.
pub fn get(address: &str, target: &str) -> io::Result<(u16, String)> {
    let mut socket = TcpStream::connect(address)?;
    socket.set_read_timeout(Some(Duration::from_secs(30)))?;
    socket.write_all(format!("GET {target} HTTP/1.0\r\nHost: localhost\r\n\r\n").as_bytes())?;
    let mut response = String::new();
    socket.read_to_string(&mut response)?;
    let (head, body) = response.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok((head[9..12].parse().unwrap(), body.into()))
}

thread_local! {
    /// Kept for the whole test: a process that another test is starting may hold a copy of it.
    static WEB_SERVER: TcpListener = TcpListener::bind("127.0.0.1:80").unwrap();
}

/// One real HTTP exchange on loopback port 80.
pub fn browse(target: &str) {
    WEB_SERVER.with(|listener| {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let (mut socket, _) = listener.accept().unwrap();
                BufReader::new(&socket).lines().map_while(Result::ok).find(String::is_empty);
                socket.write_all(b"HTTP/1.0 200 OK\r\nContent-Length: 5\r\n\r\nhello").unwrap();
                socket.shutdown(Shutdown::Write).unwrap();
            });
            assert_eq!(get("127.0.0.1:80", target).unwrap(), (200, "hello".into()));
        })
    });
}

/// A socket that sends datagrams to itself over loopback. Its port is 7777.
pub struct Datagrams(UdpSocket);

impl Datagrams {
    pub fn new() -> Self {
        Self(UdpSocket::bind("127.0.0.1:7777").unwrap())
    }

    pub fn send(&self, payload: impl AsRef<[u8]>) {
        self.0.send_to(payload.as_ref(), "127.0.0.1:7777").unwrap();
    }
}

/// The filter on loopback, blind to the test's own visits to the metrics port.
pub const ON_LOOPBACK: &str = "appreal-filter --iface lo --bpf 'port 80 or port 7777'";
