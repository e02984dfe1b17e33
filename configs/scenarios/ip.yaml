description: IP over the emulated cell for ten minutes, for ping and iperf3 (needs root)
seed: 1
frames: 30000
profile: pluto
radio: {kind: loopback, paced: true}
mac: {arq: true}
tun: {name: pcell, subnet: 10.45.0.0/24, namespaces: all}
stations:
  - name: near
    channel: {model: ped-a, snr_db: 28, speed_kmh: 0.2, clock_ppm: 5}
    downlink: {traffic: tun, queue_bytes: 65536}
    uplink: {traffic: tun, queue_bytes: 65536}
  - name: far
    channel: {model: ped-a, snr_db: 18, speed_kmh: 0.2, clock_ppm: -8, delay_us: 4}
    downlink: {traffic: tun, queue_bytes: 65536}
    uplink: {traffic: tun, queue_bytes: 65536}
