# ARCES with the 17 shipped sites. Copy this folder, and point `source` at your own server.
version: 1
arrays:
  ARCES: # the shipped templates are calibrated under this name
    inventory: geometry/arces.csv
    channels: "NO.AR*.*.BHZ"
    source: seedlink://127.0.0.1:18000
templates: [templates]
state_dir: state
publish: tcp://127.0.0.1:5556
history: tcp://127.0.0.1:5557
http: 127.0.0.1:8080
