# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: kv1
name: Kovdor
group: kovdor
latitude: 67.557
longitude: 30.425
diameter_km: 2
event_type: mining explosion
events_per_day: 0.14
timezone: Europe/Moscow
hours: {12: 3, 13: 26, 14: 51, 15: 19, 16: 1}  # local hour: percent
weekdays: {mon: 5, tue: 5, wed: 7, thu: 5, fri: 7, sat: 64, sun: 7}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [5.8, 200]
    snr: [43.2, 1.95]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 43.13
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 134.91
            velocity_km_s: 7.154
            bounds_s_km: [0.0083, 0.0085]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 28 events of 2001-10-06 to 2002-04-28 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 28 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
