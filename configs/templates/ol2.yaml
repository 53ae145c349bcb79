# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: ol2
name: Kirovogorsk
group: olenegorsk
latitude: 68.106
longitude: 32.996
diameter_km: 1
event_type: mining explosion
events_per_day: 0.091
timezone: Europe/Moscow
hours: {12: 5, 13: 17, 14: 29, 15: 29, 16: 15, 17: 4}  # local hour: percent
weekdays: {mon: 6, tue: 9, wed: 16, thu: 9, fri: 34, sat: 19, sun: 6}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [6.1, 240]
    snr: [46.1, 2]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 48.71
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 118.46
            velocity_km_s: 7.628
            bounds_s_km: [0.01, 0.019]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 18 events of 2001-10-03 to 2002-04-26 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 18 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
