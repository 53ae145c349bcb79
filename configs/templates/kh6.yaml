# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: kh6
name: Norpakh
group: khibiny
latitude: 67.665
longitude: 34.146
diameter_km: 1.5
event_type: mining explosion
events_per_day: 0.062
timezone: Europe/Moscow
hours: {6: 1, 7: 1, 8: 1, 9: 8, 10: 26, 11: 32, 12: 19, 13: 7, 14: 1, 15: 1}  # local hour: percent
weekdays: {mon: 12, tue: 8, wed: 27, thu: 12, fri: 27, sat: 8, sun: 8}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [5, 450]
    snr: [54.2, 2.63]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 57.33
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 120.35
            velocity_km_s: 7.692
            bounds_s_km: [0.0066, 0.0063]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 12 events of 2001-10-17 to 2002-04-17 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 12 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
