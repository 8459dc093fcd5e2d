//! The units, and the daemon's side of systemd's protocol.

use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use crate::support::network::{Datagrams, ON_LOOPBACK, in_namespace};
use crate::support::{BINARY, Folder, source};

const UNITS: [&str; 2] = ["appreal-filter.service", "appreal-filter@.service"];

fn unit(name: &str) -> String {
    std::fs::read_to_string(source("systemd").join(name)).unwrap()
}

#[test]
fn both_units_have_the_same_sandbox() {
    let [plain, template] =
        UNITS.map(|name| unit(name).split_once("ExecReload=").unwrap().1.to_owned());
    assert_eq!(plain, template);
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_units_are_valid_and_tight() {
    let folder = Folder::new();
    for name in UNITS {
        folder.write(
            name,
            unit(name).replace("ExecStart=appreal-filter", &format!("ExecStart={BINARY}")),
        );
        assert_eq!(folder.run(&format!("systemd-analyze verify --man=no ./{name}")), "");
        folder.run(&format!("systemd-analyze security --offline=true --threshold=25 ./{name}"));
    }
    folder.write("snort.service", "[Service]\nExecStart=/bin/true\n");
    folder.run(&format!("cp -r {} .", source("systemd/snort.service.d").display()));
    assert_eq!(folder.run("systemd-analyze verify --man=no ./snort.service"), "");
}

#[test]
#[ignore = "needs root"]
fn it_notifies_as_a_user_with_the_units_capabilities() {
    in_namespace(|folder| {
        let socket = UnixDatagram::bind(folder.path("notify")).unwrap();
        let next = |patience: u64| {
            let mut message = [0; 256];
            socket.set_read_timeout(Some(Duration::from_secs(patience))).unwrap();
            let length = socket.recv(&mut message).ok()?;
            Some(String::from_utf8_lossy(&message[..length]).into_owned())
        };
        let next_but_watchdog =
            || (0..1000).map_while(|_| next(60)).find(|message| message != "WATCHDOG=1\n").unwrap();

        let unit = unit(UNITS[0]);
        let capabilities =
            unit.lines().find_map(|line| line.strip_prefix("AmbientCapabilities=")).unwrap();
        let capabilities = capabilities.to_lowercase().replace("cap_", "+").replace(' ', ",");
        // The device gets the mode that udev gives it, in a mount namespace of its own.
        let setup = "mount -t tmpfs none /dev/net; mknod -m 666 /dev/net/tun c 10 200; exec \"$@\"";
        folder.run(&format!("cp {BINARY} .; chown -R 65534 ."));
        let mut daemon = folder.start(&format!(
            "unshare --mount sh -c '{setup}' - env NOTIFY_SOCKET=$PWD/notify WATCHDOG_USEC=800000 WATCHDOG_PID=$$ \
             setpriv --reuid 65534 --regid 65534 --clear-groups --no-new-privs --bounding-set -all,{capabilities} \
             --inh-caps {capabilities} --ambient-caps {capabilities} \
             ./{ON_LOOPBACK} --rules test.pcre --out-iface ids0 --write -"
        ));
        let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.id())).unwrap();
        assert!(
            status.contains("Uid:\t65534") && status.contains("CapEff:\t0000008000003000"),
            "{status}"
        );

        assert_eq!(next(60).unwrap(), "READY=1\n");
        assert_eq!([next(60).unwrap(), next(60).unwrap()], ["WATCHDOG=1\n"; 2]);
        daemon.signal(libc::SIGHUP);
        assert!(next_but_watchdog().starts_with("RELOADING=1\nMONOTONIC_USEC="));
        assert_eq!(next_but_watchdog(), "READY=1\n");
        assert!(!daemon.log().contains("warning"));

        // Nobody reads the output, so the worker sticks, and the watchdog must go hungry.
        let datagrams = Datagrams::new();
        (0..100).for_each(|_| datagrams.send("attack-1".repeat(4000)));
        assert!((0..100).any(|_| next(2).is_none()));
        let mut stdout = daemon.take_stdout();
        std::thread::spawn(move || std::io::copy(&mut stdout, &mut std::io::sink()));
        assert_eq!(next(60).unwrap(), "WATCHDOG=1\n");

        assert_eq!(daemon.metric("output_errors_total"), 0.0);
        daemon.signal(libc::SIGTERM);
        assert_eq!(next_but_watchdog(), "STOPPING=1\n");
        assert!(daemon.wait().success());
    });
}
