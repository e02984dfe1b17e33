description: 32 mobiles contend to join, then share the cell
frames: 600
stations:
  - name: near
    count: 8
    channel: {model: ped-a, snr_db: 26, speed_kmh: 1, clock_ppm: 10, delay_us: 1}
  - name: middle
    count: 16
    channel: {model: ped-b, snr_db: 21, speed_kmh: 3, clock_ppm: -5, delay_us: 3}
  - name: far
    count: 8
    channel: {model: ped-b, snr_db: 16, speed_kmh: 3, clock_ppm: 15, delay_us: 7}
expect:
  all_joined: true
