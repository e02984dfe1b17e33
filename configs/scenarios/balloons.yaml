description: Seven balloon cells and 700 voice stations over 180 x 180 km, in the model
frames: 400
profile: 10mhz
radio:
  kind: abstract
  carrier_hz: 2.5 GHz
  rates: ideal
  uplink: false
  geometry:
    hexagon: {cells: 7, spacing_m: 73 km, height_m: 2 km, power_dbm: 30, antenna_gain_dbi: 16}
    mobile: {noise_figure_db: 7}
    path_loss: {exponent: 2, reference_m: 100}
stations:
  - name: voice
    count: 700
    place: {side_m: 180 km}
    channel: {model: veh-a, speed_kmh: 60}
    downlink: {traffic: cbr, rate_kbps: 64, sdu_bytes: 40, min_rate_kbps: 32, queue_bytes: 2048}
    uplink: none
record: {sinr_every: 100}
