description: Seven macro cells and two small ones choose their own frequency reuse, in the model
frames: 1000
radio:
  kind: abstract
  rates: ideal
  uplink: false
  geometry:
    hexagon: {cells: 7, spacing_m: 866, power_dbm: 44, antenna_gain_dbi: 12}
    cells:
      - {name: square, xy_m: [300, 250], power_dbm: 30, height_m: 6}
      - {name: farm, xy_m: [1900, 0], power_dbm: 30, height_m: 6}
    path_loss: {exponent: 3.76, reference_m: 1 km, reference_db: 128.1, shadowing_db: 8}
  son:
    rule: regret
    period_s: 0.25
    small_cells: {square: cell1, farm: null}
scheduler: {policy: affr}
stations:
  - name: walker
    count: 42
    place: {radius_m: 1000, moving: true}
    channel: {model: ped-b, speed_kmh: 3}
    downlink: {traffic: full-buffer, min_rate_kbps: 64}
  - name: shopper
    count: 4
    place: {cell: square, radius_m: 40}
    channel: {model: ped-a, speed_kmh: 3}
  - name: farmer
    count: 2
    place: {cell: farm, radius_m: 40}
    channel: {model: ped-a, speed_kmh: 3}
record: {sinr_every: 10}
