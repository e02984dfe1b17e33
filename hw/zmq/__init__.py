"""Nodes as separate processes, with their samples carried by ZeroMQ."""
