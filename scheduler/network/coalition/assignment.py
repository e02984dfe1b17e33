"""The two rules that give each terminal one subcarrier from every block."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

Rule = Literal["vacant", "best"]


def checked_gain(gain: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(gain, dtype=float)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"gain has shape {array.shape}; it must be (terminals, subcarriers)")
    if not np.all(np.isfinite(array) & (array >= 0)):
        raise ValueError("gain must be finite and not negative")
    return array


def assign(gain: ArrayLike, n_blocks: int, rule: Rule = "vacant") -> NDArray[np.int64]:
    """Each terminal's subcarriers, (K, n_blocks), from linear power gains, (K, N).

    "best" takes the strongest of each block, even if it is taken. "vacant" takes the strongest
    that is free, for as long as there is one.
    """
    gains = checked_gain(gain)
    n_terminals, n_subcarriers = gains.shape
    if rule not in get_args(Rule):
        raise ValueError(f"rule is {rule!r}; choose from {', '.join(get_args(Rule))}")
    if n_blocks < 1 or n_subcarriers % n_blocks:
        raise ValueError(f"n_blocks is {n_blocks}; it must divide {n_subcarriers} subcarriers")
    width = n_subcarriers // n_blocks
    blocks = gains.reshape(n_terminals, n_blocks, width)
    chosen: NDArray[np.int64] = blocks.argmax(axis=2)
    if rule == "vacant":
        free = np.ones((n_blocks, width), dtype=bool)
        for terminal in range(min(n_terminals, width)):
            chosen[terminal] = np.where(free, blocks[terminal], -1).argmax(axis=1)
            free[np.arange(n_blocks), chosen[terminal]] = False
    chosen += width * np.arange(n_blocks)
    return chosen
