# A small network on glacier ice, in the local-network mode. To replay a recording:
#   arrayd replay waveforms.mseed --inventory stations.csv --config local-network.yaml
version: 1
arrays:
  Rutford:
    # inventory: stations.csv              # `arrayd run` needs these two
    # source: seedlink://127.0.0.1:18000
    local:
      event_type: ice quake
      density_kg_m3: 917
      # notches_hz: {AS11: [[48, 52]]}
      model: # or the path of a model's file. With no `origin`, it is centred on the network.
        version: 1
        extent_m: {x: [-4000, 4000], y: [-4000, 4000], z: [0, 3000]}
        layers:
          - {top_m: 0, vp_km_s: 3.84, vs_km_s: 1.97}
state_dir: state
publish: tcp://127.0.0.1:5556
history: tcp://127.0.0.1:5557
http: 127.0.0.1:8080
