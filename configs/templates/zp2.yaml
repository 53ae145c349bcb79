# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: zp2
name: Central (Zapoljarni)
group: zapoljarni
latitude: 69.397
longitude: 30.742
diameter_km: 2
event_type: mining explosion
events_per_day: 0.11
timezone: Europe/Moscow
hours: {13: 6, 14: 37, 15: 46, 16: 11}  # local hour: percent
weekdays: {mon: 5, tue: 5, wed: 32, thu: 5, fri: 41, sat: 5, sun: 5}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [26, 800]
    snr: [163, 1.76]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 31.36
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 92.35
            velocity_km_s: 7.773
            bounds_s_km: [0.0083, 0.0093]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 23 events of 2001-10-05 to 2002-04-26 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 23 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
