"""Published allocators that work on a whole network, outside the frame loop.

Each method is a module of its own, imported by name: `from plutocell.scheduler.network import
mesh`. A problem with no answer gives a result with a `status` and a `reason`; only malformed
input raises, and then `ValueError`.
"""
