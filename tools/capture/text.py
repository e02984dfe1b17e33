"""A decoded recording, for the terminal."""

from collections.abc import Iterator
from typing import Any

from .contents import Entry


def frame_lines(frame: Entry) -> Iterator[str]:
    fch, maps, number = frame["fch"], frame["maps"], frame["frame_number"]
    yield (
        f"frame {'?' if number is None else number} at {frame['time_s'] * 1e3:.3f} ms: "
        f"preamble {frame['preamble_index']}, {frame['frequency_offset_hz']:+.0f} Hz, "
        f"{frame['level_dbfs']:.1f} dBFS, map CRC {'good' if frame['map_crc_ok'] else 'BAD'}"
    )
    yield (
        f"  FCH   groups {fch['used_groups']:06b}, map of {fch['map_slots']} slots, "
        f"{fch['fec'].upper()}, repetition {fch['repetition']}"
    )
    if maps and "downlink_bursts" in maps:
        yield from (f"  down  {_burst(burst)}" for burst in maps["downlink_bursts"])
        yield from (f"  up    {_burst(burst)}" for burst in maps["uplink_bursts"])
    elif maps:
        yield f"  map   {maps['downlink_symbols']} symbols down, {maps['uplink_symbols']} up"
        yield from (f"  down  DIUC {ie['diuc']}: {_fields(ie)}" for ie in maps["downlink_ies"])
        for ie in maps["uplink_ies"]:
            yield f"  up    UIUC {ie['uiuc']}, CID {ie['cid']}: {_fields(ie)}"
    if frame["messages"]:
        yield f"  MAC   {', '.join(frame['messages'])}"
    yield f"  SINR  {' '.join(f'{value:.0f}' for value in frame['sinr_db'])} dB"


def summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    yield (
        f"{summary['frames_found']} frames, {summary['maps_ok']} with a good map, in "
        f"{summary['samples'] / summary['sample_rate_hz']:.3f} s of profile {summary['profile']}."
    )
    yield from (f"{note[0].upper()}{note[1:]}." for note in summary["notes"])


def _burst(burst: Entry) -> str:
    verdict = {None: "", True: ", CRC good", False: ", CRC BAD"}[burst.get("crc_ok")]
    places = " ".join(map(str, burst["subchannels"]))
    return f"CID {burst['cid']}: {burst['slots']} slots of {burst['mcs']} on {places}{verdict}"


def _fields(ie: Entry) -> str:
    return " ".join([*map(str, ie["fields"]), ie["body"]]).rstrip()
