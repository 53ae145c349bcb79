# A site template for arrayd. Edit it freely: what is left out takes its default.
version: 1
site: malmberget
name: Malmberget
group: gallivare
latitude: 67.173
longitude: 20.584
diameter_km: 5
event_type: mining explosion
timezone: Europe/Stockholm
rule: P and S
arrays:
  ARCES:
    latitude: 69.535
    longitude: 25.506
    phases:
      Pn: null
      Sn: null
      Lg: null
made_from:
  - "ARCES: Pn, Sn, Lg not measured, so from barey"
