"""Nash bargaining over rates that are averaged in time.

With many frames of history the objective is nearly linear in one frame's bits, so following its
gradient is nearly optimal, and no local search is needed. What couples the slots is the price of
downlink power. Each frame starts from the last one's price, and further rounds only correct it.
"""

import math
from time import perf_counter

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..answer import LEFT_OUT_WORD, answer_words
from ..block import Block, open_block, words_of
from ..interface import AVERAGE_RATE_WINDOW_S, BUDGET_WORD, Allocation, Floats, Ints, Snapshot
from .answering import allocation_in, grids_in, read_grids, write_grids
from .bit_loading import load_power
from .gradient import FIRST_PRICE, assign
from .history import HISTORY, History, admit, estimate_loads, remember, set_terms
from .objective import STATION, Stations, evaluate
from .per_station import PerStation, same_ids
from .rate_curve import (
    Zone,
    bits_at_db,
    gap_db_at,
    is_flat,
    read_channel,
    strongest_db,
    trim_to_backlogs,
    zone_of,
)
from .rates import Owners
from .slot_layout import equal_slot_power
from .station_selection import urgent_bits_by_row

_BURST_BYTES = 15  # a station's headers, and its entry in the map
_PRICE_RANGE = 0.02, 20.0
_POWER_TOLERANCE = 1.25  # the power step makes up for bids that are this far from the budget
_FEW_STATIONS, _LEAST_GAIN = 4, 0.25
_TIME_MARGIN = 1.5  # a round is allowed this many times as long as the last frame's took

_GAME = np.dtype(
    [
        *((option, np.float64) for option in ("gap_db", "window", "rounds", "alpha")),
        ("equal_power", np.int64),
        ("price", np.float64),
        ("capacity", np.float64),  # as in `history.admit`
    ]
)
Flags = NDArray[np.bool_]


class AveragedBargaining:
    """Maximises the sum of ln(mean rate - minimum). The options are those of `Jeep`."""

    def __init__(
        self, ber: float, window: float, rounds: int, alpha: float, equal_power: bool
    ) -> None:
        options = gap_db_at(ber), window, rounds, alpha, bool(equal_power)
        self._game = np.array([(*options, FIRST_PRICE, 1.0)], _GAME)
        self._history = PerStation(HISTORY)
        self._order: Ints = np.zeros(0, np.int64)
        self._round_s = 0.0
        self.left_out: tuple[int, ...] = ()
        """The ids of the stations that are not admitted, or are several frames in arrears."""

    def knows_any(self, snapshot: Snapshot) -> bool:
        """Whether it has a history for any of the stations."""
        return bool(np.count_nonzero(self._history.for_rows(snapshot)["frames"]))

    def allocate(self, snapshot: Snapshot, given: Allocation | None = None) -> Allocation:
        """given: an allocation that was made elsewhere, to be remembered and returned."""
        history = self._history.for_rows(snapshot)
        if len(self._order) != len(history):
            self._order = np.arange(len(history))
        k, n, t = snapshot._shape
        answer = np.empty(answer_words(k, n, t))
        if given is not None:
            grids = grids_in(answer, n, t)
            grids[0], grids[1] = given.owner, given.power
        self.answer_in_place(words_of(snapshot), answer, given is not None)
        self.left_out = ()
        if answer[LEFT_OUT_WORD]:
            self.left_out = tuple(snapshot.station_ids[history["left_out"] > 0].tolist())
        return given or allocation_in(answer, n, t)

    def answer_in_place(self, words: Floats, answer: Floats, is_given: bool = False) -> bool:
        """From a snapshot's block to an answer's. False, with nothing done, if the stations are
        not those of the last frame."""
        start, history = perf_counter(), self._history
        rounds = _bargain(
            words, self._game, history.ids, history.values, self._order, self._round_s, is_given,
            answer,
        )  # fmt: skip
        if rounds:
            self._round_s = (perf_counter() - start) / rounds
        return bool(rounds)


@njit(cache=True, nogil=True, error_model="numpy")
def _bargain(
    words: Floats, games: NDArray[np.void], ids: Ints, history: History, order: Ints,
    round_s: float, is_given: bool, answer: Floats,
) -> int:  # fmt: skip
    """One frame. Returns the rounds that it took: 0 if `ids`, those of `history`, have changed.

    round_s: how long a round is expected to take. is_given: whether `answer` has the grids already.
    """
    block, game = open_block(words), games[0]
    if not same_ids(ids, block.station_ids):
        return 0
    usable_db, curve, _ = read_channel(block, game["gap_db"])
    even = not block.uplink and (game["equal_power"] != 0 or _is_mostly_flat(usable_db, curve))
    zone = zone_of(block, even)
    stations, urgent, smooth = _set_up(block, usable_db, curve, zone, game, history, order)
    if is_given:
        rounds, (owner, power) = 1, read_grids(answer, usable_db.shape[1], zone.n_columns)
    else:
        fitting = words[BUDGET_WORD] * 1e-6 / (_TIME_MARGIN * round_s + 1e-9)
        burst_bits = block.has_maps * _BURST_BYTES * 8 / block.symbols_per_slot
        rounds, owner, power = _search(
            usable_db, curve, zone, stations, order, urgent, smooth, burst_bits, game,
            min(fitting, game["rounds"] + 1),
        )  # fmt: skip
    _charge(owner, power, usable_db, curve, stations, smooth, history)
    remember(history, stations, game["window"], max(AVERAGE_RATE_WINDOW_S / block.frame_s, 1.0))
    end = write_grids(owner, power, answer)
    for k in range(len(ids)):
        if history[k]["left_out"]:
            answer[end + int(answer[LEFT_OUT_WORD])] = ids[k]
            answer[LEFT_OUT_WORD] += 1
    return rounds


@njit(cache=True, nogil=True)
def _is_mostly_flat(usable_db: Floats, curve: Floats) -> bool:
    """Whether most stations have one SINR across the band, and none needs a boost to be reached.

    The MAC scatters such stations' slots and evens out their power, so it is no use to plan any.
    """
    flat = 0
    for k in range(len(usable_db)):
        flat += is_flat(usable_db, k)
    if 2 * flat <= len(usable_db) or curve.shape[1] == 0:
        return False
    for k in range(len(usable_db)):
        if -math.inf < strongest_db(usable_db, k) < curve[1, 0]:
            return False
    return True


@njit(cache=True, nogil=True, error_model="numpy")
def _set_up(
    block: Block, usable_db: Floats, curve: Floats, zone: Zone, game: np.void, history: History,
    order: Ints,
) -> tuple[Stations, Floats, Flags]:  # fmt: skip
    """Admission, then this frame's terms: `stations`, `urgent` and `smooth`, as in `assign`."""
    frame_s, symbols_per_slot, window = block.frame_s, block.symbols_per_slot, game["window"]
    size, bits_per_byte = len(history), 8 / symbols_per_slot
    min_bits, sent_bits, backlog_bits = np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        min_bits[k] = block.min_rate_bps[k] * frame_s / symbols_per_slot
        sent_bits[k] = block.average_rate_bps[k] * frame_s / symbols_per_slot
        backlog_bits[k] = block.backlog_bytes[k] * bits_per_byte
    estimate_loads(history, usable_db, curve, zone, min_bits, sent_bits, window)
    game["capacity"] = admit(history, order, backlog_bits, game["capacity"], window)
    stations, smooth = np.zeros(size, STATION), np.zeros(size, np.bool_)
    urgent = urgent_bits_by_row(block.flow_table, size, frame_s, bits_per_byte)
    set_terms(stations, history, backlog_bits, urgent, zone.max_stations, window)
    # The steps are what counts where bits must be certain: for short queues, and what is due.
    zone_bits = usable_db.shape[1] * zone.n_columns * curve[0, -1] if curve.shape[1] else 0.0
    for k in range(size):
        smooth[k] = backlog_bits[k] > zone_bits and stations[k]["min_bits"] == 0
    return stations, urgent, smooth


@njit(cache=True, nogil=True, error_model="numpy")
def _search(
    usable_db: Floats, curve: Floats, zone: Zone, terms: Stations, order: Ints, urgent: Floats,
    smooth: Flags, burst_bits: float, game: np.void, most_rounds: float,
) -> tuple[int, Owners, Floats]:  # fmt: skip
    """Rounds at better and better prices, until one is right or gains less than alpha.

    Returns how many there were, and the best owners and power (N, T).
    """
    is_priced = not zone.uplink and zone.least_power_db < zone.most_power_db
    # The more stations there are, the more the power bid changes with its price. In a crowd a full
    # step would overshoot, and the price would swing for ever.
    gain = min(max(math.sqrt(_FEW_STATIONS / len(terms)), _LEAST_GAIN), 1.0)
    rounds, best, tolerance = 0, -math.inf, _POWER_TOLERANCE**gain
    while True:
        stations, price = terms.copy(), game["price"]
        owner, mean_power = assign(
            usable_db, curve, zone, stations, order, urgent, smooth, price, burst_bits
        )
        if game["equal_power"]:
            peak, whole_db = 10.0 ** (zone.most_power_db / 10), curve.shape[1] > 0
            return 1, owner, equal_slot_power(owner, len(stations), peak, zone.uplink, whole_db)
        power = load_power(owner, usable_db, curve, zone, stations, smooth)
        if not is_priced:
            return 1, owner, power
        game["price"] = min(max(price * mean_power**gain, _PRICE_RANGE[0]), _PRICE_RANGE[1])
        rounds += 1
        is_last = 1 / tolerance < game["price"] / price < tolerance or rounds + 1 > most_rounds
        if rounds == 1 and is_last:
            return 1, owner, power
        _, objective, scale = evaluate(stations)
        gained = objective - best
        if rounds == 1 or gained > 0:
            best, best_owner, best_power = objective, owner, power
        if is_last or gained < game["alpha"] * scale:
            return rounds, best_owner, best_power


@njit(cache=True, nogil=True, error_model="numpy")
def _charge(
    owner: Owners, power: Floats, usable_db: Floats, curve: Floats, stations: Stations,
    smooth: Flags, history: History,
) -> None:  # fmt: skip
    """Trim the grids (N, T), and set the stations' bits to what each is deemed to have got."""
    slot_bits = trim_to_backlogs(owner, power, usable_db, curve, stations)
    for n in range(owner.shape[0]):
        extra_bits = 0.0
        for t in range(owner.shape[1]):
            k = owner[n, t]
            # Charged as it bid, or those just under a step would get more than their share. A
            # minimum is counted by the steps, which are certain.
            if k >= 0 and smooth[k] and history[k]["min_bits"] == 0:
                if t == 0 or k != owner[n, t - 1]:
                    sinr_db = usable_db[k, n] + 10 * math.log10(power[n, t])
                    extra_bits = bits_at_db(sinr_db, curve, True) - slot_bits[n, t]
                stations[k]["bits"] += extra_bits
