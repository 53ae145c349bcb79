# ARCES and Apatity in one daemon, so that one event can have phases at both. Point each `source`
# at your own server. Paths are relative to this file.
version: 1
arrays:
  ARCES:
    inventory: geometry/arces.csv
    channels: "NO.AR*.*.BHZ"
    source: seedlink://127.0.0.1:18000
  Apatity: # no shipped template is calibrated here, so its phases come from the velocity model
    # These are the ISC's coordinates. Other lists put the sensors up to 480 m away, which is much
    # of this array's width: use the operator's own inventory if you can get it.
    inventory: geometry/apatity.csv
    channels: "*.AP*.*.?HZ"
    source: seedlink://127.0.0.1:18000
templates: [templates]
state_dir: state
publish: tcp://127.0.0.1:5556
history: tcp://127.0.0.1:5557
http: 127.0.0.1:8080
