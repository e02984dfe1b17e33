"""SDUs over bursts: queues, fragmentation, packing, ARQ and HARQ."""
