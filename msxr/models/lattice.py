"""The lattice of durations on which a semi-Markov model is solved."""

from numpy.typing import NDArray


def choose_step(durations: NDArray, step: float | None) -> float:
    """The user's step, or one that suits the sorted durations at which events happen."""
    raise NotImplementedError
