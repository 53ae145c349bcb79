# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: kh4
name: Central (Khibiny)
group: khibiny
latitude: 67.624
longitude: 33.896
diameter_km: 3
event_type: mining explosion
events_per_day: 0.18
timezone: Europe/Moscow
hours: {11: 1, 12: 4, 13: 9, 14: 26, 15: 41, 16: 14, 17: 1, 18: 1, 19: 1}  # local hour: percent
weekdays: {mon: 4, tue: 18, wed: 6, thu: 6, fri: 48, sat: 14, sun: 4}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [3.8, 320]
    snr: [47.6, 2.36]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 56.67
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 122.49
            velocity_km_s: 7.422
            bounds_s_km: [0.0048, 0.006]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 36 events of 2001-10-05 to 2002-04-26 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 36 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
