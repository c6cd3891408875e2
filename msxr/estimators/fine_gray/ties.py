"""How much incidence the default weights lose where censorings tie with events."""

import numpy as np
from numpy.typing import NDArray

from ..._messages import warn
from ...design.model_data import ModelData
from .censoring import CensoringCurve, FineGrayMethod

_VISIBLE = 0.005  # a smaller difference in an incidence would seldom change a printed percentage
_SHARE_OF_EVENTS = 0.9  # The methods are compared then, since the tail is mostly noise.


def warn_of_coarse_times(data: ModelData, competing: NDArray) -> None:
    """Compare the two methods without covariates. ``competing`` marks rows of the histories."""
    row, _, event = data.episodes([0])
    competing = competing[data.position][row]
    columns = data.start[row], data.stop[row], ~event & ~competing, data.weight[row]
    time = np.quantile(data.stop[row][event], _SHARE_OF_EVENTS)

    def incidence(method: FineGrayMethod) -> float:
        curve = CensoringCurve(row, *columns, method=method)
        count, members = len(curve.knots), np.flatnonzero(competing)
        failed = np.bincount(curve.exit, curve.weight * event, count)
        carried = curve.weight[members] / curve.at_exit(members)
        earlier = np.bincount(curve.exit[members] + 1, carried, count + 1).cumsum()[:-1]
        at_risk = curve.at_risk + curve.at(curve.knots) * earlier
        counted = (failed > 0) & (curve.knots <= time)
        return float(1 - np.prod(1 - failed[counted] / at_risk[counted]))

    default, geskus = incidence("fine-gray"), incidence("geskus")
    if geskus - default > _VISIBLE:
        warn(
            "Many censorings tie with events, and the default weights then lower the incidence: "
            f"without covariates, to {default:.3f} at time {time:g}, where Aalen-Johansen gives "
            f"{geskus:.3f}. Give method='geskus' to count those subjects as free of events through "
            "that time, or method='fine-gray' to keep the weights of R's crr."
        )
