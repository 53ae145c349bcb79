# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: ol4
name: Oktjabirsk
group: olenegorsk
latitude: 68.078
longitude: 33.106
diameter_km: 1
event_type: mining explosion
events_per_day: 0.048
timezone: Europe/Moscow
hours: {11: 4, 12: 21, 13: 29, 14: 15, 15: 12, 16: 13, 17: 5}  # local hour: percent
weekdays: {mon: 9, tue: 13, wed: 13, thu: 17, fri: 26, sat: 13, sun: 9}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [3.4, 190]
    snr: [23, 2.2]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 49.14
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 116.71
            velocity_km_s: 7.848
            bounds_s_km: [0.014, 0.016]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 9 events of 2001-10-11 to 2002-04-12 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 9 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
