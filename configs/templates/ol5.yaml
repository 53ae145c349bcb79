# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: ol5
name: Komsomolsk
group: olenegorsk
latitude: 68.075
longitude: 33.385
diameter_km: 2.5
event_type: mining explosion
events_per_day: 0.043
timezone: Europe/Moscow
hours: {11: 5, 12: 17, 13: 22, 14: 20, 15: 23, 16: 11, 17: 2}  # local hour: percent
weekdays: {mon: 9, tue: 18, wed: 23, thu: 23, fri: 9, sat: 9, sun: 9}
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    usual_snr: [5.8, 170]
    snr: [34.7, 2]  # the median, and the factor of its scatter
    phases:
      Pn:
        travel_time_s: 50.57
        window_s: 3
        bands:
          - band_hz: [2, 5]
            backazimuth_deg: 117.92
            velocity_km_s: 7.916
            bounds_s_km: [0.012, 0.015]  # 95%, along and across the path
          - band_hz: [3, 6]  # not measured: borrows the nearest
          - band_hz: [4, 8]  # not measured: borrows the nearest
      Sn:  # not measured: from the velocity model
      Lg:  # not measured: from the velocity model
made_from:
  - "ARCES: 8 events of 2001-10-04 to 2002-04-18 in kola_blasts_arces.csv (Kværna et al. 2007, Appendix 1)"
  - "ARCES: slowness measured for Pn in 8 of them"
  - "ARCES: Sn, Lg not measured, so from barey"
