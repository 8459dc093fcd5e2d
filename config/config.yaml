# appreal-filter reads this file from /etc/appreal-filter/config.yaml, or from where --config says.
# A flag overrides the key of the same name. Relative paths start from this file's folder.
#
# For the service, set iface, out_iface and rules. Each key below shows its default, or an example
# where the comment says so. SIGHUP applies changes, except to the keys marked "restart".

# --- Input

# The interface to capture on, or else a capture file or folder (examples; restart). Each may be a
# list, such as [eth1, eth2] for a tap with a port for each direction.
#iface: eth0
#read: traffic.pcap

# Look only at what this pcap-filter(7) expression accepts. The rest never reaches the IDS
# (example; restart).
#bpf: not port 873

# Or take the expression from a file, in which # starts a comment (example; restart).
#bpf_file: /etc/suricata/capture-filter.bpf

# Drop the data of long flows that the IDS no longer inspects in the kernel, with eBPF (restart).
#kernel_filter: on

# The kernel's ring for each worker and interface (restart).
#capture_buffer: 64MiB

# Receive offload merges packets, which can hide alerts, so the filter turns it off while it runs.
# true leaves the interface as it is (restart).
#keep_offload: false

# --- Output. With neither key, the filter only measures.

# Send on this interface. If there is none, a TAP device is created (example; restart).
#out_iface: ids0

# Write pcap to a file, a named pipe, or - for standard output (example; restart).
#write: /run/appreal-filter/ids.pipe

# --- Rules

# The files and folders that the IDS loads (example). By default, those that ids_config
# names, or else those of an installed IDS.
#rules:
#  - /usr/local/etc/rules/snort3-community.rules
#  - /usr/local/etc/rules/local.rules

# The IDS behind the filter: snort or suricata (example). By default, told from the rules.
#ids: snort

# Its snort.lua, snort.conf or suricata.yaml, for the rules' variables (example).
#ids_config: /usr/local/etc/snort/snort.lua

# What else it is started with (example).
#ids_args: --tweaks security

# Variables, over those of ids_config (example). One that is not set means any. Quote the values.
#vars:
#  HOME_NET: "[10.0.0.0/8,192.168.0.0/16]"
#  EXTERNAL_NET: "!$HOME_NET"

# --- Matching

# flow forwards whole flows, as an IDS needs. packet judges each packet alone, and is the default
# for .pcre and .fa files.
#mode: flow

# off forwards all that the reduced NFA accepts, without checking the rules exactly.
#confirm: on

# Threads that filter (restart).
#workers: 1

# avx512, avx2 or portable (example). By default, the fastest that the processor has.
#kernel: avx2

# --- Holding. At any of these three limits, a flow is forwarded.

# For the flows and held packets of all workers together.
#memory: 512MiB
#hold_per_flow: 8MiB
#hold_time: 30m

# What the IDS gets of a flow that outgrows 256 KiB: thin, splice or whole.
#long_flows: thin

# For Suricata's app-layer-event rules: keep forwards the flows that could raise them, ignore does not.
#protocol_events: keep

# Also forward what the IDS needs to write these logs (example). By default, none.
#keep_logs: [dns, tls, quic, ssh, http]

# Keep matching TLS and SSH after the point where a stock IDS stops.
#inspect_encrypted: false

# --- Learning and reduction

# The budget, as states or as the measured error (examples). By default, chosen for the least cost.
#max_states: 2000
#max_error: 0.001

# Where the traffic model is kept (example; restart). The systemd units set this with a flag.
#model: /var/lib/appreal-filter/model

#relearn_every: 5m

# How tightly each state's error is bounded: 1, 2 or 3. Tighter takes longer.
#label: 2

# In packet mode, max_states counts equivalent states once (example).
#simplify: on

# prune narrows the NFA instead of widening it, so it LOSES ALERTS. It needs allow_pruning.
#method: self-loop
#allow_pruning: false

# --- Measuring

# The share of inputs to check against exact matching (example). By default, as many as 4% of the
# CPU time allows.
#audit_rate: 0.001

# The IDS's eve.json, fast.log, alert_fast or alert_json (example; restart). With it, a share of the
# flows is forwarded whatever the verdict, and the IDS's alerts on those show what the filter misses.
#ids_alerts: /var/log/suricata/eve.json
#control_rate: 0.01

# How long after such an alert the filter's own verdict may still come (restart).
#control_grace: 30s

# Where /metrics, /healthz and the status page are served, or off (restart). There is no
# authentication: open it beyond loopback only on a network that you trust.
#metrics: 127.0.0.1:9747

# Write the final figures as JSON (example; restart).
#summary: /var/lib/appreal-filter/summary.json
