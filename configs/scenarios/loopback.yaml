description: Four walking mobiles with full buffers both ways, on the emulator
seed: 1
frames: 400
profile: 5mhz
radio: {kind: loopback, carrier_hz: 2.45 GHz}
scheduler:
  policy: jeep
  deadline_us: 1000
stations:
  - name: near
    channel: {model: ped-b, snr_db: 28, speed_kmh: 3, clock_ppm: 10, delay_us: 0.5}
    downlink: {traffic: full-buffer, min_rate_kbps: 384}
    uplink: {traffic: full-buffer, min_rate_kbps: 128}
  - name: middle
    channel: {model: ped-b, snr_db: 22, speed_kmh: 3, clock_ppm: -15, delay_us: 2}
    downlink: {traffic: full-buffer, min_rate_kbps: 384}
    uplink: {traffic: full-buffer, min_rate_kbps: 128}
  - name: far
    channel: {model: ped-b, snr_db: 17, speed_kmh: 3, clock_ppm: 20, delay_us: 5}
    downlink: {traffic: full-buffer, min_rate_kbps: 256}
    uplink: {traffic: full-buffer, min_rate_kbps: 64}
  - name: edge
    channel: {model: ped-b, snr_db: 12, speed_kmh: 3, clock_ppm: -5, delay_us: 9}
    downlink: {traffic: full-buffer, min_rate_kbps: 128}
    uplink: {traffic: full-buffer, min_rate_kbps: 64}
