"""The air between the nodes, sample by sample, built from streaming one-way pieces."""
