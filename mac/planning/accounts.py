"""What each station has been given, and what its minimum rates are still owed."""

from ...scheduler.interface import AVERAGE_RATE_WINDOW_S
from ..formats.pdu import BURST_OVERHEAD_BYTES
from ..records import Record, kernel, record

# A minimum rate is promised in delivered bytes. So the policy is asked for a little more, and for
# up to a quarter more while the station is owed bytes. Asking for more still would make feasible
# minima look infeasible.
_HEADROOM = 1.03
_MAX_CATCH_UP = 0.25
_CATCH_UP_S = 0.1
_OWED_RANGE_S = (-0.1, 1.0)
_TYPICAL_SDU_BYTES = 256

ACCOUNT = record(average_rate_bps=float, owed_bytes=float, burst_bytes=float)
"""`burst_bytes` is the mean of its recent first transmissions."""


@kernel
def rate_to_ask_bps(
    account: Record, min_rate_bps: float, backlog_bytes: float, frame_s: float
) -> float:
    """Add a frame to what is owed, and return the minimum rate to ask of the policy.

    backlog_bytes: of the flows that have a minimum. No more than that can be owed.
    """
    promised = min_rate_bps / 8 * _HEADROOM  # bytes a second
    owed = min(account.owed_bytes + promised * frame_s, promised * _OWED_RANGE_S[1])
    account.owed_bytes = min(max(owed, promised * _OWED_RANGE_S[0]), backlog_bytes)
    if not promised:
        return 0.0
    catch_up = min(max(account.owed_bytes, 0) / _CATCH_UP_S, _MAX_CATCH_UP * promised)
    return float(8 * (promised + catch_up + BURST_OVERHEAD_BYTES / frame_s))


@kernel
def age_average(account: Record, frame_s: float) -> None:
    account.average_rate_bps *= 1 - frame_s / AVERAGE_RATE_WINDOW_S


@kernel
def credit_burst(account: Record, n_bytes: int, is_new: bool, frame_s: float) -> None:
    account.average_rate_bps += frame_s / AVERAGE_RATE_WINDOW_S * 8 * n_bytes / frame_s
    account.owed_bytes -= max(n_bytes - BURST_OVERHEAD_BYTES, 0)
    if is_new:
        account.burst_bytes += 0.1 * (n_bytes - account.burst_bytes)


@kernel
def charge_losses(account: Record, errors: int) -> None:
    """A lost burst also spoils the SDUs that it shares with its neighbours."""
    account.owed_bytes += errors * (account.burst_bytes + _TYPICAL_SDU_BYTES)
