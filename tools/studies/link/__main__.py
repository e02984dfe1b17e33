"""Measure the error curves again, and rewrite the file that link adaptation and the model read."""

import json
import re

from ....phy.error_model import CURVES_PATH
from .errors import curves_document, measure_curves

if __name__ == "__main__":
    text = json.dumps(curves_document(measure_curves(quick=False)), indent=1)
    # A line for each list of numbers, so that the file can be read and compared.
    text = re.sub(r"\[[-\d.,\s]+\]", lambda found: json.dumps(json.loads(found[0])), text)
    CURVES_PATH.write_text(text + "\n")
    print(f"Wrote {CURVES_PATH}")
