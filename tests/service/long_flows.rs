//! A long download, live, through the daemon and a TAP device to the real Suricata.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::support::network::{Datagrams, ON_LOOPBACK, in_namespace};
use crate::support::{rules_for, wait_until};

const DOWNLOAD: usize = 1 << 30;
/// The test waits for the daemon after each of these, so that a slow machine is no overload.
const BURST: usize = 4 << 20;

#[test]
#[ignore = "needs root and Suricata"]
fn suricata_alerts_near_the_end_of_a_gigabyte() {
    in_namespace(|folder| {
        folder.write("needle.rules", rules_for("needle-"));
        let daemon = folder.start(&format!(
            "{ON_LOOPBACK} --rules needle.rules --ids-config /etc/suricata/suricata.yaml --out-iface ids0"
        ));
        let _suricata = folder.spawn(
            "exec suricata -S needle.rules --af-packet=ids0 -k none -l . --set unix-command.enabled=no >&2",
        );
        folder.run("ip link set lo mtu 9000 gso_max_size 9000");
        // All that is in flight is held, and on loopback that would grow to 6 MB.
        folder.run("echo 4096 131072 1048576 > /proc/sys/net/ipv4/tcp_rmem");
        let datagrams = Datagrams::new();
        wait_until("Suricata to listen", || {
            datagrams.send("needle-");
            folder.text("fast.log").contains("{UDP}")
        });

        let listener = TcpListener::bind("127.0.0.1:80").unwrap();
        let mut client = TcpStream::connect("127.0.0.1:80").unwrap();
        let (mut server, _) = listener.accept().unwrap();
        client.write_all(b"GET /large HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        assert!(server.read(&mut [0; 100]).unwrap() > 0);
        std::thread::spawn(move || io::copy(&mut client, &mut io::sink()));
        write!(server, "HTTP/1.1 200 OK\r\nContent-Length: {DOWNLOAD}\r\n\r\n").unwrap();
        let mut burst = vec![b'.'; BURST];
        for sent in (BURST..=DOWNLOAD).step_by(BURST) {
            if sent == DOWNLOAD {
                burst[..7].copy_from_slice(b"needle-");
            }
            server.write_all(&burst).unwrap();
            daemon.wait_for_metric("bytes_total", (sent - BURST / 2) as f64);
            assert!(daemon.metric("held_bytes") <= f64::from(2 << 20));
        }
        wait_until("the alert", || folder.text("fast.log").contains("{TCP}"));
        assert!(daemon.metric("forwarded_bytes_total") < DOWNLOAD as f64 / 30.0);
    });
}
