# SCHEMATIC. The P velocities are those of Asming and Vinogradov: 6.5 km/s around, 6.0 in the
# massifs and 5.7 in the ore. Their geometry is not published. These shapes are rough sketches from
# the massifs' size and the mines' coordinates, with no topography, and Vs is Vp / 1.73.
# Use it to learn the tools, not to locate real events.
version: 1
name: the schematic Khibiny model
origin: {latitude: 67.72, longitude: 33.75, elevation_m: 300}
extent_m: {x: [-30000, 60000], y: [-25000, 30000], z: [0, 6000]}
layers:
  - {top_m: 0, vp_km_s: 6.5, vs_km_s: 3.76}
bodies:
  - name: Khibiny massif          # about 1,300 km², with steep sides near the surface
    vp_km_s: 6.0
    vs_km_s: 3.47
    ellipsoid: {centre: [0, 2500, 0], radii: [23000, 18300, 12000]}
  - name: Lovozero massif
    vp_km_s: 6.0
    vs_km_s: 3.47
    ellipsoid: {centre: [42000, 11000, 0], radii: [14000, 14000, 8000]}
  - name: ore                     # an arc from Kirovsk through Rasvumchorr to Koashva
    vp_km_s: 5.7
    vs_km_s: 3.29
    prism:
      z: [0, 1500]
      outline:
        - [-2600, -4200]
        - [-1200, -7200]
        - [3200, -10800]
        - [6400, -11600]
        - [11800, -10400]
        - [11400, -8900]
        - [6400, -9900]
        - [4000, -9100]
        - [200, -5900]
        - [-1200, -3500]
