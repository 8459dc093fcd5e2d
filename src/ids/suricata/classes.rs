//! The class of each of Suricata's settings and flags.

use crate::ids::Affected::{Everything, Service};
use crate::ids::arguments::{Flags, Role};
use crate::ids::settings::Class::{self, AtLeast, Harmless, Modelled, Stock};
use crate::ids::settings::Part;

#[rustfmt::skip]
pub const FLAGS: &Flags = &[
    ("-D -v -vv -vvv -vvvv --af-packet --af-xdp --dpdk --netmap --pcap --pfring --napatech \
      --pcap-file-continuous --pcap-file-delete --pcap-file-recursive --unix-socket \
      --init-errors-fatal --strict-rule-keywords --disable-hashing", Role::Switch),
    ("-i -r -l -k -F --runmode --pidfile --user --group --data-dir --pcap-buffer-size \
      --pcap-file-buffer-size --pfring-int --pfring-cluster-id --pfring-cluster-type \
      --capture-plugin --capture-plugin-args", Role::Harmless),
    ("-c", Role::Configuration),
    ("--set --include", Role::Setting),
    ("-s", Role::RulePath),
    ("-S", Role::OnlyRulePath),
];

/// What each protocol may have.
#[rustfmt::skip]
const PROTOCOL: (&str, Class) = (
    "enabled detection-ports stream-depth tcp.enabled tcp.detection-ports udp.enabled \
     udp.detection-ports",
    Modelled,
);
const RESOURCES: (&str, Class) = ("max-tx memcap error-policy", Harmless);

/// Of libhtp's `default-config`, and of each entry of its `server-config`.
#[rustfmt::skip]
const LIBHTP: &[(&str, Class)] = &[
    ("personality request-body-limit response-body-limit swf-decompression.enabled \
      double-decode-path double-decode-query", Modelled),
    ("path-convert-backslash-separators path-bestfit-replacement-char path-convert-lowercase \
      path-nul-encoded-terminates path-nul-raw-terminates path-separators-compress \
      path-separators-decode path-u-encoding-decode path-url-encoding-invalid-handling \
      path-utf8-convert-bestfit query-plusspace-decode", Modelled),
    ("uri-include-all", Stock("false")),
    ("http-body-inline", Stock("auto|false")),
    ("request-body-minimal-inspect-size response-body-minimal-inspect-size", AtLeast(32 << 10)),
    ("request-body-inspect-window response-body-inspect-window", AtLeast(4 << 10)),
    ("randomize-inspection-range", Stock("10")),
    ("meta-field-limit", AtLeast(18_000)),
    ("headers-limit", AtLeast(1024)),
    ("compression-bomb-limit", AtLeast(1 << 20)),
    ("decompression-time-limit", AtLeast(100_000)),
    ("response-body-decompress-layer-limit", Stock("0|1|2|3|4")),
    ("address swf-decompression randomize-inspection-sizes lzma-enabled lzma-memlimit max-tx \
      compression-bomb-count", Harmless),
];

#[rustfmt::skip]
pub const TABLE: &[Part] = &[
    // With `ips`, Suricata is inline, and matches streams in a window that slides.
    Part {
        keys: "af-packet.*.copy-mode netmap.*.copy-mode dpdk.interfaces.*.copy-mode",
        affects: Everything,
        rows: &[(".", Stock("none|tap"))],
    },
    // Outputs, capture and resources.
    Part {
        keys: "suricata-version vars default-log-dir default-data-dir stats plugins outputs \
            heartbeat logging af-packet af-xdp dpdk pcap pcap-file netmap pfring napatech nfq nflog \
            ipfw capture bpf-filter run-as security sensor-name pid-file daemon-directory umask \
            coredump host-mode max-pending-packets runmode autofp-scheduler default-packet-size \
            unix-command threading luajit profiling engine engine-analysis mpm-algo spm-algo \
            host ippair classification-file reference-config-file",
        affects: Everything,
        rows: &[(".", Harmless)],
    },
    // These bear only on keywords that are taken to hold, on overlaps, which are forwarded if they
    // disagree, or on what is made of a match.
    Part {
        keys: "asn1-max-frames datasets magic-file geoip-database reputation-categories-file \
            default-reputation-path reputation-files host-os-policy defrag action-order \
            packet-alert-max exception-policy app-layer.error-policy pcre legacy.uricontent \
            vlan.use-for-tracking livedev.use-for-tracking",
        affects: Everything,
        rows: &[(".", Harmless)],
    },
    Part {
        keys: "default-rule-path rule-files threshold-file flow-timeouts",
        affects: Everything,
        rows: &[(".", Modelled)],
    },
    Part { keys: "multi-detect firewall", affects: Everything, rows: &[
        ("enabled", Stock("false")), (".", Harmless),
    ] },
    Part { keys: "detect", affects: Everything, rows: &[
        ("profile custom-values sgh-mpm-context sgh-mpm-caching sgh-mpm-caching-path \
          sgh-mpm-caching-max-age inspection-recursion-limit stream-tx-log-limit guess-applayer-tx \
          delayed-detect prefilter grouping thresholds profiling mpm", Harmless),
    ] },
    Part { keys: "flow", affects: Everything, rows: &[
        ("memcap memcap-policy hash-size prealloc emergency-recovery managers recyclers \
          rate-tracking", Harmless),
    ] },
    Part { keys: "decoder", affects: Everything, rows: &[
        ("teredo.enabled teredo.ports vxlan.enabled vxlan.ports geneve.enabled geneve.ports", Modelled),
        ("max-layers erspan.typeI.enabled recursion-level.use-for-tracking", Harmless),
    ] },
    Part { keys: "stream", affects: Everything, rows: &[
        ("midstream async-oneside reassembly.depth reassembly.toserver-chunk-size \
          reassembly.toclient-chunk-size reassembly.randomize-chunk-range", Modelled),
        ("inline", Stock("auto|false")),
        ("memcap memcap-policy checksum-validation prealloc-sessions max-sessions midstream-policy \
          drop-invalid max-syn-queued max-synack-queued bypass liberal-timestamps reassembly.memcap \
          reassembly.memcap-policy reassembly.randomize-chunk-size reassembly.raw \
          reassembly.segment-prealloc reassembly.check-overlap-different-data \
          reassembly.max-regions reassembly.urgent", Harmless),
    ] },
    Part {
        keys: "app-layer.protocols.http.libhtp.default-config \
            app-layer.protocols.http.libhtp.server-config.*.*",
        affects: Service("http"),
        rows: LIBHTP,
    },
    Part { keys: "app-layer.protocols.http", affects: Service("http"), rows: &[
        ("enabled libhtp.server-config", Modelled), RESOURCES, ("byterange", Harmless),
    ] },
    Part { keys: "app-layer.protocols.tls", affects: Service("tls"), rows: &[
        PROTOCOL, RESOURCES,
        ("encryption-handling", Modelled),
        ("ja3-fingerprints ja4-fingerprints no-reassemble", Harmless),
    ] },
    Part { keys: "app-layer.protocols.ssh", affects: Service("ssh"), rows: &[
        PROTOCOL, RESOURCES, ("encryption-handling", Modelled), ("hassh", Harmless),
    ] },
    Part { keys: "app-layer.protocols.dns", affects: Service("dns"), rows: &[
        PROTOCOL, RESOURCES, ("global-memcap state-memcap request-flood", Harmless),
    ] },
    Part { keys: "app-layer.protocols.quic", affects: Service("quic"), rows: &[PROTOCOL, RESOURCES] },
    Part { keys: "app-layer.protocols.smtp", affects: Service("smtp"), rows: &[
        PROTOCOL, RESOURCES,
        ("raw-extraction", Stock("false")),
        ("mime.decode-mime mime.decode-base64 mime.decode-quoted-printable", Stock("true")),
        ("inspected-tracker.content-limit", AtLeast(100_000)),
        ("inspected-tracker.content-inspect-min-size", AtLeast(32 << 10)),
        ("inspected-tracker.content-inspect-window", AtLeast(4 << 10)),
        ("mime.header-value-depth mime.extract-urls mime.extract-urls-schemes mime.log-url-scheme \
          mime.body-md5", Harmless),
    ] },
    Part { keys: "app-layer.protocols.smb", affects: Service("smb"), rows: &[
        PROTOCOL, RESOURCES,
        ("dcerpc max-read-size max-read-queue-size max-read-queue-cnt max-write-size \
          max-write-queue-size max-write-queue-cnt max-guid-cache-size max-rec-offset-cache-size \
          max-tree-cache-size max-dcerpc-frag-cache-size max-session-cache-size", Harmless),
    ] },
    // None of their buffers is produced, so how they are parsed does not matter.
    Part {
        keys: "app-layer.protocols.bittorrent-dht app-layer.protocols.dcerpc \
            app-layer.protocols.dhcp app-layer.protocols.dnp3 app-layer.protocols.doh2 \
            app-layer.protocols.enip app-layer.protocols.ftp app-layer.protocols.ftp-data \
            app-layer.protocols.http2 app-layer.protocols.ike app-layer.protocols.ikev2 \
            app-layer.protocols.imap app-layer.protocols.krb5 app-layer.protocols.ldap \
            app-layer.protocols.mdns app-layer.protocols.modbus app-layer.protocols.mqtt \
            app-layer.protocols.nfs app-layer.protocols.ntp app-layer.protocols.pgsql \
            app-layer.protocols.pop3 app-layer.protocols.rdp app-layer.protocols.rfb \
            app-layer.protocols.sip app-layer.protocols.snmp app-layer.protocols.telnet \
            app-layer.protocols.tftp app-layer.protocols.websocket",
        affects: Everything,
        rows: &[
            PROTOCOL, RESOURCES,
            ("max-msg-length subscribe-topic-match-limit unsubscribe-topic-match-limit max-messages \
              max-stub-size max-line-length max-payload-size max-streams max-table-size max-frames \
              max-reassembly-size compression-bomb-limit http1-rules request-flood max-points \
              max-objects max-responses", Harmless),
        ],
    },
];
