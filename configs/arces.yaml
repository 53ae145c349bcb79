# ARCES with the 17 shipped sites. Point `source` at your own server, then run `arrayd check`.
# Paths are relative to this file.
version: 1
arrays:
  ARCES: # the shipped templates are calibrated under this name
    inventory: geometry/arces.csv # StationXML gives gains too, and so magnitudes
    channels: "NO.AR*.*.BHZ"
    source: seedlink://127.0.0.1:18000
templates: [templates]
state_dir: state
publish: tcp://127.0.0.1:5556
history: tcp://127.0.0.1:5557
http: 127.0.0.1:8080
# retention_days: 3650
# To serve other machines, bind tcp://0.0.0.0:5556 and :5557, and encrypt:
# curve:
#   secret_key: keys/server.key_secret
#   clients: keys/clients
