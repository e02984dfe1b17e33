description: One mobile in white noise at a fixed MCS, to measure block errors
# Walk down the curve with --set stations.dut.channel.snr_db=10, or try --set phy.fec=ctc.
frames: 400
mac: {mcs: 16qam-1/2}
scheduler: {policy: round-robin, on_late: wait}
stations:
  - name: dut
    channel: {model: awgn, snr_db: 12}
