# plutocell plan-relays docs/examples/relays.yaml
# Coordinates are in any one unit; here it is the kilometre.
base_station: [1.5, 0]
sites: relay-sites.csv    # or a list: [[0, 0], [1, 0], ...]
test_points:
  - {name: school, xy: [2.5, 0.5], rate_mbps: 4, backup_rate_mbps: 3}
  - {name: harbour, xy: [1.5, 1.5], rate_mbps: 6, backup_rate_mbps: 4}
  - {name: clinic, xy: [2.5, 1.5], rate_mbps: 8, backup_rate_mbps: 6}
  - {name: mill, xy: [0.5, 2.5], rate_mbps: 5, backup_rate_mbps: 4}
  - {name: farm, xy: [2.5, 2.5], rate_mbps: 2, backup_rate_mbps: 1}
rate_table:
  - {max_distance: 1, rate_mbps: 10}
  - {max_distance: 2, rate_mbps: 5}
  - {max_distance: 3, rate_mbps: 2}
  - {max_distance: 4, rate_mbps: 1}
lakes:
  - [[0.9, 0.9], [2.1, 0.9], [2.1, 1.1], [0.9, 1.1]]
fault_tolerant: true
