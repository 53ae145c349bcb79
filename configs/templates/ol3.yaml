# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: ol3
name: Bauman
group: olenegorsk
latitude: 68.057
longitude: 33.145
diameter_km: 1
event_type: mining explosion
events_per_day: 0.067
timezone: Europe/Moscow
hours: {10: 2, 11: 6, 12: 15, 13: 20, 14: 17, 15: 19, 16: 16, 17: 4}  # local hour: percent
weekdays: {mon: 7, tue: 15, wed: 11, thu: 26, fri: 22, sat: 11, sun: 7}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [1.6, 130]
    snr: [22.6, 2.68]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 49.91
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 116.55
            velocity_km_s: 7.827
            bounds_s_km: [0.014, 0.015]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 13 events of 2001-10-04 to 2002-04-20 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 13 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
