# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: kh5
name: Koashva
group: khibiny
latitude: 67.632
longitude: 34.011
diameter_km: 3
event_type: mining explosion
events_per_day: 0.13
timezone: Europe/Moscow
hours: {7: 1, 8: 2, 9: 8, 10: 21, 11: 32, 12: 23, 13: 6, 14: 1, 17: 1, 18: 2, 19: 1}  # local hour: percent
weekdays: {mon: 5, tue: 10, wed: 12, thu: 5, fri: 58, sat: 5, sun: 5}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [4.5, 200]
    snr: [38.4, 2.01]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 56.68
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 121.99
            velocity_km_s: 7.592
            bounds_s_km: [0.0046, 0.0062]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 26 events of 2001-10-05 to 2002-04-26 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 26 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
