# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: zp1
name: Zapadny
group: zapoljarni
latitude: 69.404
longitude: 30.682
diameter_km: 1
event_type: mining explosion
events_per_day: 0.13
timezone: Europe/Moscow
hours: {9: 1, 10: 2, 13: 4, 14: 28, 15: 46, 16: 17, 17: 2}  # local hour: percent
weekdays: {mon: 5, tue: 5, wed: 37, thu: 5, fri: 37, sat: 7, sun: 5}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [17, 920]
    snr: [159, 2.11]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 31.06
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 93.84
            velocity_km_s: 8
            bounds_s_km: [0.0071, 0.0094]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 27 events of 2001-10-10 to 2002-04-24 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 27 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
