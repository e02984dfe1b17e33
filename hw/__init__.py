"""Radios, real and emulated. Private: nothing here is a stable interface."""
