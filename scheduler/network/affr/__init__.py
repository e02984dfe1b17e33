"""Adaptive fractional frequency reuse: the network picks how its band is partitioned.

T. R. Omar, "Resource optimization, spectrum allocation and fault tolerance planning in broadband
wireless networks", PhD thesis, Iowa State University, 2014, chapter 3.

In the distributed phase every cell solves its utility knapsack under each configuration. In the
central phase the configuration with the most utility is deployed everywhere.
"""

from .network import Network
from .partitions import Reuse, group
from .phases import Choice, Reports, central_phase, distributed_phase

__all__ = ["Choice", "Network", "Reports", "Reuse", "central_phase", "distributed_phase", "group"]
