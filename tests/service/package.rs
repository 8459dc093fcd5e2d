//! The two ways to install.

use crate::support::{BINARY, Folder, source};

#[test]
fn the_manual_and_the_completions_know_the_flags() {
    let folder = Folder::new();
    for kind in ["man", "bash", "zsh", "fish"] {
        let text = folder.run(&format!("appreal-filter generate {kind}")).replace("\\-", "-");
        assert!(text.contains("relearn-every") && text.contains("bytes-per-clock"), "{kind}");
    }
}

/// It installs into overlays of the system's folders, which only the test sees.
#[test]
#[ignore = "needs root and dpkg-dev"]
fn the_debian_package_installs_filters_and_is_purged() {
    let folder = Folder::new();
    folder.run(&format!("{} {BINARY} .", source("packaging/build-deb").display()));
    let script = "
        mkdir layers
        mount -t tmpfs none layers
        for system in etc usr var; do
            mkdir layers/$system layers/$system.work
            mount -t overlay -o lowerdir=/$system,upperdir=layers/$system,workdir=layers/$system.work none /$system
        done
        mount -t tmpfs none /run
        export PATH=/usr/sbin:/usr/bin
        dpkg --path-include='/usr/share/*' --install appreal-filter_*.deb
        dpkg --verify appreal-filter
        systemd-analyze verify appreal-filter.service appreal-filter@eth0.service
        man --warnings appreal-filter | grep -c SIGHUP
        test -s /usr/share/bash-completion/completions/appreal-filter
        grep -q af-packet=ids0 /usr/share/appreal-filter/suricata.service.d/appreal-filter.conf
        appreal-filter --read /usr/share/appreal-filter/example.pcap --rules /usr/share/appreal-filter/example.rules --write out.pcap
        dpkg --purge appreal-filter
        test ! -e /usr/bin/appreal-filter -a ! -e /etc/appreal-filter";
    folder.write("install.sh", script);
    let log = folder.run("unshare --mount bash -e -o pipefail install.sh");
    assert!(!log.contains("warning") && !log.contains(".service:"), "{log}");
    assert!(
        folder.read("out.pcap") == folder.filter("--read example.pcap --rules example.rules").0
    );
}

/// A debug build in a folder that is kept, because the release build takes many minutes.
#[test]
#[ignore = "needs a git checkout and the crates' registry, and builds everything again"]
fn cargo_installs_from_git() {
    let folder = Folder::new();
    let (cargo, url, target) =
        (env!("CARGO"), env!("CARGO_MANIFEST_DIR"), env!("CARGO_TARGET_TMPDIR"));
    folder.run(&format!(
        "{cargo} install --git file://{url} --locked --debug --config profile.dev.opt-level=0 \
         --target-dir {target}/install --root installed appreal-filter"
    ));
    folder.run(
        "installed/bin/appreal-filter --read example.pcap --rules example.rules --write out.pcap",
    );
    assert!(folder.text("out.pcap").contains("EvilBot/1.0"));
}
