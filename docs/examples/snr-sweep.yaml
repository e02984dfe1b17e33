description: How three policies treat a station as it moves towards the cell's edge
scenario: loopback
set:
  radio.kind: abstract
  frames: 400
grid:
  scheduler.policy: [jeep, max-rate, max-min]
  stations.edge.channel.snr_db: {from: 6, to: 24, step: 6}
seeds: 3
