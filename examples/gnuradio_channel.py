#!/usr/bin/python3
"""A GNU Radio flowgraph as the air of a cell with `radio: {kind: zmq, channel: external}`.

Run it with the Python that GNU Radio was installed for. Every mobile gets an echo, a carrier
offset and noise; put your own blocks in `path`.
"""

import argparse
import signal

from gnuradio import analog, blocks, channels, gr, zeromq

TONE_DENSITY = 1 / 16  # the power per sample of noise as dense as a subcarrier at nominal power
TAPS = [0.48, 0, 0.14j]  # 6 dB of loss leaves the receivers headroom
GAIN = sum(abs(tap) ** 2 for tap in TAPS)


def source(port):
    return zeromq.req_source(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100, False, -1)


def sink(port):
    return zeromq.rep_sink(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100, False, -1)


def path(noise_rms, cycles_per_sample, seed):
    return channels.channel_model(noise_rms, cycles_per_sample, 1.0, TAPS, seed)


def build(port, n_mobiles, snr_db, cycles_per_sample):
    graph, uplinks = gr.top_block(), blocks.add_cc()
    noise_rms = (GAIN * TONE_DENSITY / 10 ** (snr_db / 10)) ** 0.5
    downlink = source(port)
    graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, noise_rms, 1), uplinks, sink(port + 1))
    for index in range(n_mobiles):
        hears = port + 10 + 2 * index
        graph.connect(downlink, path(noise_rms, cycles_per_sample, 2 + index), sink(hears))
        # A mobile that hears the cell high is itself low.
        graph.connect(source(hears + 1), path(0, -cycles_per_sample, 0), (uplinks, 1 + index))
    return graph


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=2000, help="the scenario's radio.port")
    parser.add_argument("--mobiles", type=int, default=2, help="how many stations it lists")
    parser.add_argument("--snr-db", type=float, default=25.0)
    parser.add_argument("--offset", type=float, default=1e-3, help="in cycles per sample")
    arguments = parser.parse_args()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    build(arguments.port, arguments.mobiles, arguments.snr_db, arguments.offset).run()


if __name__ == "__main__":
    main()
