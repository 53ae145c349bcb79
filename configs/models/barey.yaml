# The barey model of Fennoscandia and the Barents region, as HYPOSAT uses it.
version: 1
conrad_km: 16
moho_km: 41
lg_km_s: 3.55
layers:  # linear between rows; a depth given twice is a step
  - {depth_km: 0, vp_km_s: 6.20, vs_km_s: 3.58}
  - {depth_km: 16, vp_km_s: 6.20, vs_km_s: 3.58}
  - {depth_km: 16, vp_km_s: 6.70, vs_km_s: 3.87}
  - {depth_km: 41, vp_km_s: 6.70, vs_km_s: 3.87}
  - {depth_km: 41, vp_km_s: 8.10, vs_km_s: 4.576}
  - {depth_km: 70, vp_km_s: 8.225, vs_km_s: 4.647}
  - {depth_km: 210, vp_km_s: 8.26, vs_km_s: 4.667}
  - {depth_km: 210, vp_km_s: 8.35, vs_km_s: 4.718}
  - {depth_km: 410, vp_km_s: 9.03, vs_km_s: 4.87}
