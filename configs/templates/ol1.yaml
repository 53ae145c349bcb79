# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: ol1
name: Olenegorsk
group: olenegorsk
latitude: 68.154
longitude: 33.192
diameter_km: 1
event_type: mining explosion
events_per_day: 0.091
timezone: Europe/Moscow
hours: {10: 2, 11: 3, 12: 7, 13: 15, 14: 20, 15: 28, 16: 20, 17: 4}  # local hour: percent
weekdays: {mon: 6, tue: 16, wed: 9, thu: 25, fri: 28, sat: 9, sun: 6}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [4.5, 240]
    snr: [39.8, 2.17]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 48.92
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 116.32
            velocity_km_s: 7.871
            bounds_s_km: [0.013, 0.017]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 18 events of 2001-10-12 to 2002-04-19 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 18 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
