"""Two-level Nash bargaining for an OFDMA mesh.

K.-D. Lee and V. C. M. Leung, "Fair Allocation of Subcarrier and Power in an OFDMA Wireless Mesh
Network", IEEE JSAC, 2006, doi:10.1109/JSAC.2006.881628.

Node 0 is the router and nodes 1..n are clients. An array with a row per client holds client i in
row i - 1; an axis over nodes has n + 1 entries.
"""

from .allocation import MeshAllocation, allocate
from .layouts import path_gain, spanning_tree
from .problem import Mesh

__all__ = ["Mesh", "MeshAllocation", "allocate", "path_gain", "spanning_tree"]
