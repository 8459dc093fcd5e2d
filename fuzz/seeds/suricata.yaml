%YAML 1.1
---
vars:
  address-groups: { HOME_NET: &home "[10.0.0.0/8]", EXTERNAL_NET: [*home, 192.0.2.1] }
  port-groups:
    HTTP_PORTS: 80
app-layer.protocols.tls.detection-ports.dp: $HTTP_PORTS
rule-files:
  - !tag a.rules
