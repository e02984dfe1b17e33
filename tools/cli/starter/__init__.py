"""The files that `plutocell init` copies."""
