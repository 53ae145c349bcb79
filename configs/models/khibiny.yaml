# Mean slowness against distance from the Khibiny mines to the Apatity stations
# (Kremenetskaya and Asming 1995, Appendix A). It was fitted from 17 to 49 km.
version: 1
slowness_law:
  p: {slowness_s_km: 0.1791, gradient_s_km2: -0.0005394}
  s: {slowness_s_km: 0.3175, gradient_s_km2: -0.001027}
  max_distance_km: 50
extends: barey  # for farther stations
