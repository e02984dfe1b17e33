description: How three policies treat a station as it moves towards the cell's edge
scenario: loopback
set:
  radio.kind: abstract
  frames: 200
grid:
  scheduler.policy: [jeep, max-rate, max-min]
  stations.edge.channel.snr_db: {from: 6, to: 22, step: 8}
seeds: 2
