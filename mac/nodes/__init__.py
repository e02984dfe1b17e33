"""The base station and the mobile: samples in, samples out, and no I/O."""
