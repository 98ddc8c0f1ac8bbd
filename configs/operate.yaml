# Run a controller at a plant, over OPC UA. It only watches unless write=true is given.
#
# Writes log/ and its saved state to out=, and carries on from that state when it is started again.
# Ctrl-C or SIGTERM ends it at standby. docs/operation.md describes the link file. It needs the
# `opcua` extra, has run against an emulated plant only, and is no safety system.
#
# Example: heliobeam operate twin=field.twin link=link.yaml page_port=8080 out=outputs/operate
defaults:
  - controller: guarded
  - _self_

twin: null            # a twin file from `export`
plant: null           # or a plant file or built-in plant
spots: rendered       # with plant=: rendered, or gaussian as in the published aiming studies
link: ???             # the link file: the server, its security, and which node holds what
write: false          # true: send the commands and a heartbeat to the plant
step_s: 7.5           # between commands, by the plant's clock
steps: null           # so many commands, of which the last goes to standby; null: no end
time: null            # ISO 8601, with its zone: the sun's clock starts there; null: now
page_port: null       # serves the live page on this port; 0 takes a free one
page_host: 127.0.0.1  # the page has no login, so anything else shows it to that whole network
log_mb: 2000.0        # the log's oldest files are deleted to keep it below this size
seed: 0
out: outputs/operate
