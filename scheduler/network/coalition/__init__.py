"""Power allocation for the OFDMA uplink as a coalitional game.

F. Shams, G. Bacci and M. Luise, "An OFDMA resource allocation algorithm based on coalitional
games", EURASIP JWCN 2011:46, doi:10.1186/1687-1499-2011-46.

Each terminal wants a set rate. Its subcarriers are the players of its coalition, and take random
steps in power until the rate lies in a band around the target.
"""

from .assignment import assign
from .game import Game, GameResult, play

__all__ = ["Game", "GameResult", "assign", "play"]
