"""Bits to samples and back. Private: nothing here is a stable interface."""
