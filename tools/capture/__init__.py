"""Recordings for outside tools (SigMF, pcap, channel estimates), and `decode`, which reads one."""
