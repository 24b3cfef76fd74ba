"""When an iteration may stop: one rule for every form.

The residual must fall to rtol times its first value. That alone proves little, since one precise
report or one large variable can be nearly all of the first. So the error e of the increment must
be small too. It is measured as ‖e‖ in the norm of B⁻¹, which no choice of units changes, and
which bounds every element: |e_i| ≤ σ_b,i ‖e‖.
"""

import math

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from varoi.solvers.convergence import History

_GOOD_ENOUGH = 1e-6  # in place of a smaller rtol, for the error, once rounding stops the iteration
_ROUNDING = 1e-12  # of the increment's own size


class Stopping:
    """‖e‖ ≤ `slack` × rtol × √(2J), where 2J counts for no more than the number of reports.

    That is its expected value; precise reports that disagree can make it any size.
    """

    def __init__(self, history: History, reports: int, slack: float) -> None:
        self._history, self._reports, self._slack = history, reports, slack
        self._last_shortfall = math.inf

    def allowed(self, rtol: float | None = None, rounding: float = _ROUNDING) -> float:
        """The largest error that the last iterate may have."""
        _, J_b, J_o = self._history.last
        size = math.sqrt(min(2 * abs(J_b + J_o), self._reports))
        wanted = self._slack * (rtol or self._history.rtol) * size
        return max(wanted, rounding * math.sqrt(2 * abs(J_b)), 1e-300)

    def is_met(self, error: float) -> bool:
        return self._history.last[0] <= self._history.rtol and error <= self.allowed()

    def accepts(self, error: float) -> bool:
        """The verdict on values computed afresh. False asks for a restart, which mends drift."""
        history = self._history
        fall = history.last[0] / history.rtol
        shortfall, before = max(fall, error / self.allowed()), self._last_shortfall
        self._last_shortfall = shortfall
        if shortfall > 1 and history.has_room and shortfall < 0.5 * before:
            return False
        if fall <= 1 and error <= self.allowed(max(history.rtol, _GOOD_ENOUGH), 1e3 * _ROUNDING):
            return True
        history.allow_another()
        history.fail("rounding stops it there; loosen rtol, or give larger observation errors")


class Spectrum:
    """What conjugate gradients learn of their preconditioner M: how far it falls short of A⁻¹.

    Their coefficients make Lanczos's tridiagonal matrix, whose least eigenvalue nears that of M A.
    """

    def __init__(self) -> None:
        self._steps: list[float] = []
        self._turns: list[float] = []

    def add(self, step: float, turn: float) -> None:
        """One iteration's α, and the β that made its direction: zero after a restart."""
        self._steps.append(step)
        self._turns.append(turn)

    def error(self, energy: float) -> float:
        """An estimate of √(rᵀA⁻¹r) from rᵀM r."""
        least = 1.0
        if self._steps:
            steps, turns = np.array(self._steps), np.array(self._turns[1:])
            diagonal = 1 / steps + np.append(0, turns / steps[:-1])
            beside = np.sqrt(np.abs(turns)) / steps[:-1]
            least = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
        return math.sqrt(abs(energy) / min(max(least, 1e-16), 1.0))
