"""The built-in per-frame policies, and the pieces that they share."""
