# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: kh1
name: Kirovsk
group: khibiny
latitude: 67.67
longitude: 33.729
diameter_km: 2
event_type: mining explosion
events_per_day: 0.52
timezone: Europe/Moscow
hours: {0: 5, 1: 1, 3: 1, 4: 1, 5: 4, 6: 12, 7: 15, 8: 8, 9: 4, 10: 3, 11: 3, 12: 2, 13: 1, 14: 1, 15: 1, 16: 5, 17: 9, 18: 5, 19: 3, 20: 3, 21: 4, 22: 4, 23: 5}  # local hour: percent
weekdays: {mon: 4, tue: 12, wed: 8, thu: 17, fri: 14, sat: 29, sun: 17}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [2.2, 350]
    snr: [16.5, 2.64]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 55.89
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 122.59
            velocity_km_s: 7.523
            bounds_s_km: [0.0054, 0.006]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
yield:
  predictors: [ml]
  intercept: 0.607
  slopes: [0.58]
  scatter: 0.24
  valid_t: [13, 360]
alerts:
  threshold:
    ml: 2.0
    mc: 2.0
  period_h: 2
  probability: 0.97
made_from:
  - "yield: underground blasts of 1991-94 at mines 1 to 3, by the ML of the Kola network (Kremenetskaya and Asming 1995)"
  - "ARCES: 107 events of 2001-10-05 to 2002-04-30 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 107 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
