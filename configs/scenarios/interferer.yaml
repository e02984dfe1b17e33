description: A narrow interferer starts beside one mobile, and the scheduler moves it away
# Compare the `near` station's subchannels before and after 1 s, in subchannels.parquet.
frames: 400
stations:
  - name: near
    channel: {model: ped-a, snr_db: 25, speed_kmh: 1, clock_ppm: 8, delay_us: 1}
    downlink: {traffic: full-buffer, min_rate_kbps: 384}
  - name: far
    channel: {model: ped-a, snr_db: 20, speed_kmh: 1, clock_ppm: -12, delay_us: 4}
    downlink: {traffic: full-buffer, min_rate_kbps: 384}
interferers:
  - {name: oven, at: near, offset_hz: 1 MHz, bandwidth_hz: 600 kHz, inr_db: 20, active: false}
events:
  - {at_s: 1, interferer: oven, action: start}
