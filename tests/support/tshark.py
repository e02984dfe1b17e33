"""Wireshark's reading of a capture."""

import subprocess


def dissect(path, *fields):
    """For each packet, a dict of each field's occurrences."""
    columns = [word for field in fields for word in ("-e", field)]
    command = ["tshark", "-n", "-r", str(path), "-T", "fields", "-E", "aggregator=|", *columns]
    options = ["-o", "ip.check_checksum:TRUE"]
    output = subprocess.run(command + options, capture_output=True, text=True, check=True).stdout
    return [
        {
            field: cell.split("|") if cell else []
            for field, cell in zip(fields, line.split("\t"), strict=True)
        }
        for line in output.splitlines()
    ]
