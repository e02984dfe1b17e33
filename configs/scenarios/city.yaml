description: Seven interfering street cells with shadowing, walkers and cars, in the model
frames: 1000
radio:
  kind: abstract
  geometry:
    hexagon: {cells: 7, spacing_m: 800, reuse: 3, height_m: 30, power_dbm: 40, antenna_gain_dbi: 12}
    path_loss: {exponent: 3.76, reference_m: 1 km, reference_db: 128.1, shadowing_db: 8}
mac: {arq: true}
stations:
  - name: walker
    count: 40
    place: {radius_m: 1100, moving: true}
    channel: {model: ped-b, speed_kmh: 3}
    downlink: {traffic: video, min_rate_kbps: 256}
    uplink: {traffic: voip, min_rate_kbps: 64}
  - name: car
    count: 10
    place: {radius_m: 1100, moving: true}
    channel: {model: veh-a, speed_kmh: 50}
    downlink: full-buffer
    uplink: web
record: {sinr_every: 10}
