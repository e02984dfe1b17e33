"""From SINR and backlog to the bursts of a frame. The system-level model uses this too."""
