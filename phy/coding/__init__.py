"""Bytes to constellation points and back: the 802.16e OFDMA coding chain. Start at `bursts`."""
