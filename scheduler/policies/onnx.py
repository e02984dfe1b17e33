"""A network that was trained in the Gymnasium environment, run through ONNX Runtime."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..answer import answer_words
from ..block import words_of
from ..interface import Allocation, Floats, Snapshot
from ..learned.decoder import answer_owners, answer_weights, decode_owners, decode_weights
from ..learned.encoder import FEATURES, encode, encode_words, row_size

_OUTPUT_TYPES = {"tensor(float)": np.float32, "tensor(int64)": np.int64}


class Onnx:
    """The model has one input, the observation: float32, shape (1, stations * row size).

    Its first output is the action: weights as float32, shape (1, stations), or owners as int64,
    shape (1, subchannels). These shapes say which cell it is for. The first axis may be left open.

    model: the path of the `.onnx` file.
    stations, subchannels: the cell's size, which a run fills in. A model for another is refused.
    """

    def __init__(
        self, model: str | Path, stations: int | None = None, subchannels: int | None = None
    ) -> None:
        path = Path(model).expanduser()
        self._session = _open_session(path)
        inputs, output = self._session.get_inputs(), self._session.get_outputs()[0]
        k, n = _cell_size(path, inputs, output)
        if (stations is not None and stations > k) or subchannels not in (None, n):
            raise ValueError(
                f"{path} is for up to {k} stations on {n} subchannels, and the cell has "
                f"{stations or 'its stations'} on {subchannels or n}"
            )
        self._rows = np.zeros((k, row_size(n)), np.float32)
        self._action: Any = np.zeros(output.shape[1], _OUTPUT_TYPES[output.type])
        gives_weights = self._action.dtype == np.float32
        self._decode: Any = decode_weights if gives_weights else decode_owners
        self._answer: Any = answer_weights if gives_weights else answer_owners
        # Bound once, so that a frame copies and allocates nothing on its way through the network.
        self._binding = self._session.io_binding()
        for bind, name, array in (
            (self._binding.bind_input, inputs[0].name, self._rows),
            (self._binding.bind_output, output.name, self._action),
        ):
            bind(name, "cpu", 0, array.dtype.type, (1, array.size), array.ctypes.data)

    def warm_up(self) -> None:
        sinr_db = np.full((1, self._rows.shape[1] - len(FEATURES)), 10.0)
        self.allocate(snapshot := Snapshot(sinr_db, 1))
        self._in_place(words_of(snapshot), np.empty(answer_words(*snapshot._shape)))

    def allocate(self, snapshot: Snapshot) -> Allocation:
        encode(snapshot, self._rows)
        self._session.run_with_iobinding(self._binding)
        allocation: Allocation = self._decode(snapshot, self._action)
        return allocation

    def _in_place(self, words: Floats, answer: Floats) -> bool:
        """The harness's shorter way, as in `harness.calling.InPlace`."""
        if not encode_words(self._rows, words):
            return False
        self._session.run_with_iobinding(self._binding)
        self._answer(self._action, words, answer)
        return True


def _open_session(path: Path) -> Any:
    # Left on, ONNX Runtime's telemetry starts threads, and reports to its maker over the network.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        import onnxruntime
    except ImportError:
        raise ValueError("it needs ONNX Runtime: install plutocell with the extra `rl`") from None
    if not path.is_file():
        raise ValueError(f"the model {path} does not exist")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])


def _cell_size(path: Path, inputs: list[Any], output: Any) -> tuple[int, int]:
    """The stations and subchannels that a model's shapes imply."""
    ends = [*inputs, output]
    if (
        [each.type for each in inputs] == ["tensor(float)"]
        and output.type in _OUTPUT_TYPES
        and all(_is_one_row(each.shape) for each in ends)
    ):
        size, n_actions = inputs[0].shape[1], output.shape[1]
        if output.type == "tensor(float)":
            k, n = n_actions, size // n_actions - len(FEATURES)
        else:
            k, n = size // row_size(n_actions), n_actions
        if n > 0 and k * row_size(n) == size:
            return k, n
    *given, answer = (f"{each.type} {each.shape}" for each in ends)
    raise ValueError(
        f"{path} maps {' and '.join(given) or 'nothing'} to {answer}; it must map float "
        f"[1, stations * ({len(FEATURES)} + subchannels)] to float [1, stations] or to "
        "int64 [1, subchannels]"
    )


def _is_one_row(shape: list[int | str | None]) -> bool:
    """An axis that is left open has a name, or None, in place of its length."""
    if len(shape) != 2 or not isinstance(shape[1], int):
        return False
    return shape[1] > 0 and (shape[0] == 1 or not isinstance(shape[0], int))
