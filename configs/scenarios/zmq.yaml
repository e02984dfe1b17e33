description: A base station, two mobiles and the channel as separate processes, over ZeroMQ
seed: 1
frames: 400
profile: 5mhz
radio: {kind: zmq}
stations:
  - name: near
    channel: {model: ped-b, snr_db: 26, speed_kmh: 3, clock_ppm: 10, delay_us: 1}
    downlink: {traffic: full-buffer, min_rate_kbps: 384}
  - name: far
    channel: {model: ped-b, snr_db: 16, speed_kmh: 3, clock_ppm: -15, delay_us: 6}
    downlink: {traffic: full-buffer, min_rate_kbps: 384}
