# Apatity, from a folder that the digitiser writes to. Paths are relative to this file.
#
# The shipped coordinates are the ISC's. Other lists put Apatity's sensors up to 480 m away, which
# on an array 1 km across turns every direction. Use your own survey's.
version: 1
arrays:
  Apatity:
    inventory: geometry/apatity.csv
    channels: "*.AP*.*.?HZ"
    source: /srv/seismic/apatity
templates: [templates]
state_dir: state
publish: tcp://127.0.0.1:5556
history: tcp://127.0.0.1:5557
http: 127.0.0.1:8080
