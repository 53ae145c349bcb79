# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: hukkakero
name: Hukkakero ammunition destruction site
group: finland
latitude: 67.9359
longitude: 25.8349
diameter_km: 0.5
event_type: chemical explosion
events_per_day: 0.073
timezone: Europe/Helsinki
hours: {11: 4, 12: 14, 13: 24, 14: 25, 15: 18, 16: 10, 17: 3, 18: 1}  # local hour: percent
weekdays: {mon: 13, tue: 14, wed: 13, thu: 16, fri: 15, sat: 15, sun: 15}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    phases:
      Pn:
        travel_time_s: 29.2
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 175.9
            velocity_km_s: 6.6
            bounds_s_km: [0.038, 0.024]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Lg:
        travel_time_s: 49.9
        tolerance_s: 1.7
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 177.4
            velocity_km_s: 4
            bounds_s_km: [0.063, 0.058]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
made_from:
  - "ARCES: 108 events of 2001-08-16 to 2005-09-11 in hukkakero_explosions.csv (Kværna et al. 2007, Appendix 2)"
  - "ARCES: slowness measured for Pn in 1, Lg in 1 of them"
