"""The policy interface."""
