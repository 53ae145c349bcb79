# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: kiruna
name: Kiruna
group: kiruna
latitude: 67.837
longitude: 20.17
diameter_km: 5
event_type: mining explosion
events_per_day: 0.2
timezone: Europe/Stockholm
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    phases:
      Pn:
        travel_time_s: 42.81
        window_s: 3
        bands:
          - band_hz: [3, 4.8]
            backazimuth_deg: 224.19
            velocity_km_s: 7.035
            bounds_s_km: [0.015, 0.013]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:
        travel_time_s: 76.01
        tolerance_s: 2.5
        window_s: 3
        bands:
          - band_hz: [3, 4.8]
            backazimuth_deg: 228.05
            velocity_km_s: 4.391
            bounds_s_km: [0.028, 0.043]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 5 events of 2019-01-01 in kiruna_arrivals.csv (model-labelled, on NORSAR's recording)"
  - "ARCES: slowness measured for Pn in 5, Sn in 5 of them"
  - "ARCES: no origin times, so the first P's travel time is that of barey"
  - "ARCES: Lg not measured, so from barey"
