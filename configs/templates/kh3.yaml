# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: kh3
name: Rasvumchorr
group: khibiny
latitude: 67.631
longitude: 33.835
diameter_km: 2.5
event_type: mining explosion
events_per_day: 0.32
timezone: Europe/Moscow
hours: {0: 11, 1: 8, 2: 3, 3: 1, 4: 1, 5: 2, 6: 12, 7: 25, 8: 15, 9: 3, 10: 1, 13: 1, 14: 2, 15: 4, 16: 2, 17: 1, 18: 1, 19: 1, 20: 1, 22: 1, 23: 5}  # local hour: percent
weekdays: {mon: 2, tue: 9, wed: 18, thu: 14, fri: 24, sat: 30, sun: 4}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [1.6, 160]
    snr: [16.3, 2.37]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 56.57
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 123.05
            velocity_km_s: 7.433
            bounds_s_km: [0.0043, 0.0062]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
yield:
  predictors: [ml]
  intercept: 0.036
  slopes: [0.858]
  scatter: 0.15
  valid_t: [13, 272]
alerts:
  threshold:
    ml: 2.0
    mc: 2.0
  period_h: 2
  probability: 0.97
made_from:
  - "yield: underground blasts of 1991-94 at this mine, by the ML of the Kola network (Kremenetskaya and Asming 1995)"
  - "ARCES: 66 events of 2001-10-03 to 2002-04-30 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 66 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
