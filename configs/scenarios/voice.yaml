description: Two voice calls keep their delay low beside downloads that fill the cell
frames: 1000
stations:
  - name: caller
    channel: {model: ped-b, snr_db: 18, speed_kmh: 3, clock_ppm: 5, delay_us: 3}
    downlink: &call {name: voice, traffic: voip, class: ugs, min_rate_kbps: 64}
    uplink: *call
  - name: busy
    channel: {model: ped-b, snr_db: 22, speed_kmh: 3, clock_ppm: -10, delay_us: 2}
    downlink: [*call, {name: files, traffic: full-buffer}]
    uplink: [*call, {name: files, traffic: full-buffer}]
  - name: downloader
    count: 2
    channel: {model: ped-b, snr_db: 25, speed_kmh: 3, clock_ppm: 15, delay_us: 1}
