description: "Three stand-in Plutos on this machine. Start `plutocell emulate-pluto pluto-standin` first"
frames: 500
profile: pluto
radio: {kind: pluto, uri: "ip:127.0.0.1:30431", carrier_hz: 2.45 GHz}
scheduler: {policy: jeep, deadline_us: 4000}
stations:
  - name: near
    uri: "ip:127.0.0.1:30432"
    channel: {model: ped-b, snr_db: 28, speed_kmh: 0.05, clock_ppm: 20}
    downlink: {traffic: full-buffer, min_rate_kbps: 128}
    uplink: {traffic: full-buffer, min_rate_kbps: 32}
  - name: far
    uri: "ip:127.0.0.1:30433"
    channel: {model: taps, delays_us: [0, 2.8], gains_db: [0, -4], snr_db: 18, clock_ppm: -45}
    downlink: {traffic: full-buffer, min_rate_kbps: 128}
    uplink: {traffic: full-buffer, min_rate_kbps: 32}
