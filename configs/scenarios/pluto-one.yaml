description: "One Pluto, with TX cabled to RX through 30 dB: the base station and two mobiles share it"
frames: 1500
profile: pluto
radio: {kind: pluto, uri: "ip:192.168.2.1", carrier_hz: 2.45 GHz, tx_gain_db: -30}
scheduler: {policy: jeep, deadline_us: 4000}
stations:
  - name: plain
    downlink: {traffic: full-buffer, min_rate_kbps: 128}
    uplink: {traffic: full-buffer, min_rate_kbps: 32}
  - name: echo
    overlay: {model: taps, delays_us: [0, 2.8], gains_db: [0, -4], snr_db: 18}
    downlink: {traffic: full-buffer, min_rate_kbps: 128}
    uplink: {traffic: full-buffer, min_rate_kbps: 32}
interferers:
  - {name: jammer, at: plain, offset_hz: 250 kHz, bandwidth_hz: 100 kHz, inr_db: 20, overlay: true}
