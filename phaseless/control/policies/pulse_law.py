"""Pulses at the two extremes of a PRC that correct a share of a phase error.

The law is that of Danzl, Nabi, Moehlis 2010, sections 3.2 and 4.2. Times are ms after the spike.
"""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phaseless.control.policies import shaping
from phaseless.control.waveform import Waveform
from phaseless.errors import InfeasibleError
from phaseless.prc.curve import TURN, Landmarks, PhaseResponse

MIN_CONTRAST = 0.05
"""A balanced pair acts through a difference of Z, which must be this share of the largest |Z|."""
_MAX_MISS = 0.7  # of the shift asked for
_STEPS = 40


class Impulse(NamedTuple):
    """A charge in nC/cm², centred on a time."""

    time_ms: float
    charge: float


class PulseLaw:
    """Leaves the share `gain` (the paper's K) of a phase error after each cycle.

    No cycle is asked to shift by more than `max_shift` radians; the paper has no such bound.
    """

    def __init__(
        self, prc: PhaseResponse, gain: float, lead_ms: float = 0.0, max_shift: float = math.pi
    ) -> None:
        self._max_shift, self._lead_ms = max_shift, lead_ms
        self.prc, self.gain, self.omega = prc, gain, prc.omega
        self.sites = _sites(prc, gain, lead_ms)
        alpha, _, beta, z_min, z_max = self.sites
        self.constants = np.array([alpha, beta, z_min, z_max, self.omega])
        """As `shaping.pair` takes them."""

    def shift(self, error: float) -> float:
        """The advance, in radians, that the next cycle should bring."""
        return max(-self._max_shift, min(-(1 - self.gain) * error, self._max_shift))

    def pulses(self, shift: float, net_charge: float = 0.0) -> list[Impulse]:
        """Two impulses that advance the phase by `shift` and add up to `net_charge`.

        These are eqs. 23 and 24 or, with a pacemaker's charge to give back, eqs. 31 to 34.
        """
        steps = shaping.room_for(2)
        shaping.pair(steps, 0, self.constants, float(shift), float(net_charge))
        return [Impulse(*pulse) for pulse in steps[[shaping.TIME, shaping.CHARGE], :2].T.tolist()]

    def largest_shift(self, mu: float) -> float:
        """The most that may be asked of pulses of height `mu`.

        They must not meet or run into the next spike, and on the phase model they must give about
        what is asked: a strong pulse can carry the phase to where Z is quite different.
        """
        alpha, _, beta, z_min, z_max = self.sites
        first_z = abs(z_min if alpha < beta else z_max)
        meeting = abs(beta - alpha) / (self.omega / mu + first_z)
        ending = 2 * mu * (TURN - max(alpha, beta)) / self.omega
        largest = min(min(meeting, ending) * (z_max - z_min), abs(self.shift(math.pi)))
        for _ in range(30):
            asked = largest * np.array([-1, -0.5, 0.5, 1])
            if all(abs(self._achieved(shift, mu) / shift - 1) < _MAX_MISS for shift in asked):
                return largest
            largest *= 0.8
        raise InfeasibleError(
            f"pulses of height {mu:g} do not move the phase as {self.prc} should allow. "
            "Smooth the curve more, or shorten the lead time"
        )

    def _achieved(self, shift: float, mu: float) -> float:
        waveform = rectangles(self.pulses(shift), mu, self._lead_ms)
        phase = self.omega * waveform.edges_ms[0]
        for duration, current in zip(np.diff(waveform.edges_ms), waveform.current, strict=True):
            for _ in range(_STEPS):
                z = self.prc(phase) if phase < TURN else 0.0
                phase += (self.omega + z * current) * duration / _STEPS
        return float(phase - self.omega * waveform.end_ms)


def _sites(prc: PhaseResponse, gain: float, lead_ms: float) -> Landmarks:
    """Where the pulses go: α and β, or else the extremes among the phases that can be used."""
    if prc.kind == "other":
        raise InfeasibleError(
            f"{prc} is of neither Type I (advance alone) nor Type II (delay, then advance), which "
            "the pulse law needs. If its table counts delays as positive, import it with --scale -1"
        )
    opens = prc.omega * lead_ms
    if prc.kind == "II" and opens < prc.landmarks.alpha:
        return prc.landmarks
    closes = TURN - (1 - gain) * math.pi  # the largest advance must fit before the spike
    if opens > 0.8 * closes:
        raise InfeasibleError(
            f"a lead of {lead_ms:g} ms leaves no room for two pulses in a period of "
            f"{prc.period_ms:.4g} ms. Use at most {0.8 * closes / prc.omega:.3g} ms"
        )
    phases = np.linspace(opens, closes, 512)
    z = prc(phases)
    if np.ptp(z) <= MIN_CONTRAST * np.abs(prc.values).max():
        raise InfeasibleError(
            f"{prc} is flat from {lead_ms:g} ms on, so the two halves of a balanced stimulus "
            "cancel. Shorten the lead time, or use spike timing without charge balance"
        )
    low, high = z.argmin(), z.argmax()
    return Landmarks(float(phases[low]), None, float(phases[high]), float(z[low]), float(z[high]))


def rectangles(pulses: Sequence[Impulse], mu: float, earliest_ms: float = 0.0) -> Waveform:
    """The pulses at height `mu` (eqs. 26 and 27), with every charge kept whole.

    Pulses of one sign that would overlap, and so add up to more than `mu`, join into one around
    their common centre. None starts before `earliest_ms`.
    """
    return _laid_out(pulses, mu, 0.0, earliest_ms)


def impulses(pulses: Sequence[Impulse], tick_ms: float, earliest_ms: float = 0.0) -> Waveform:
    """Each pulse's whole charge within the one tick that holds its time."""
    return _laid_out(pulses, shaping.IMPULSE, tick_ms, earliest_ms)


def _laid_out(pulses: Sequence[Impulse], *manner: float) -> Waveform:
    steps = shaping.room_for(len(pulses))
    steps[[shaping.TIME, shaping.CHARGE], : len(pulses)] = np.reshape(pulses, (-1, 2)).T
    count = shaping.lay_out(steps, len(pulses), *map(float, manner))
    return Waveform(steps[0, : count + 1], steps[1, :count])


def gain_bounds(prc: PhaseResponse) -> dict[str, float]:
    """The rows of Table 1: each condition on the phase, and the gain above which it holds."""
    alpha, gamma, beta, z_min, z_max = _type_two(prc)
    span = (z_max - z_min) / math.pi
    return {
        "0 < θ(t_α⁺)": 1 + alpha * span / z_min,
        "θ(t_α⁺) < γ": 1 + (gamma - alpha) * span / z_min,
        "γ < θ(t_β⁺)": 1 - (beta - gamma) * span / z_max,
        "θ(t_β⁺) < 2π": 1 - (TURN - beta) * span / z_max,
    }


def height_bounds(prc: PhaseResponse, gain: float) -> dict[str, float]:
    """The rows of Table 2: each condition, and the pulse height above which it holds.

    Every row is at its worst for an error of ±π, and is infinite if no height meets it.
    """
    alpha, gamma, beta, z_min, z_max = _type_two(prc)
    span, shift = z_max - z_min, (1 - gain) * math.pi
    rooms = {
        "0 < t_A": 2 * alpha * span,
        "t_B < t_C": (beta - alpha) * span + z_min * shift,
        "θ(t_B) < γ": 2 * ((gamma - alpha) * span + z_min * shift),
        "θ(t_C) > γ": 2 * (beta - gamma) * span,
        "θ(t_D) < 2π": 2 * ((TURN - beta) * span - z_max * shift),
    }
    return {row: prc.omega * shift / room if room > 0 else math.inf for row, room in rooms.items()}


def minimum_gain(prc: PhaseResponse) -> float:
    """K_min: the least gain that meets all of Table 1."""
    return max(0.0, *gain_bounds(prc).values())


def minimum_height(prc: PhaseResponse, gain: float) -> float:
    """C_min: the least pulse height, in µA/cm², that meets all of Table 2."""
    return max(height_bounds(prc, gain).values())


def warn_of_broken_conditions(prc: PhaseResponse, gain: float, mu: float | None) -> None:
    """Say where the proof of contraction does not apply; the paper's own settings break it."""
    log = logging.getLogger("phaseless")
    unproven = "so contraction at every error is not guaranteed"
    if prc.kind != "II":
        log.warning("warning: %s is of Type I, %s. Pulses go where Z differs most.", prc, unproven)
        return
    for name, value, symbol, rows in (
        ("gain", gain, "K_min", gain_bounds(prc)),
        ("mu", math.inf if mu is None else mu, "C_min", height_bounds(prc, gain)),
    ):
        row, least = max(rows.items(), key=lambda item: item[1])
        if value < least:
            message = "warning: %s = %g is below %s = %.3g (%s fails), %s."
            log.warning(message, name, value, symbol, least, row, unproven)


def _type_two(prc: PhaseResponse) -> tuple[float, float, float, float, float]:
    alpha, gamma, beta, z_min, z_max = prc.landmarks
    if gamma is None:
        raise InfeasibleError(
            f"{prc} is not of Type II: it has no lobe of delay before its lobe of advance, which "
            "the paper's pulse pair needs. Spike timing takes any PRC, and the tracking policy "
            "takes Type I"
        )
    return alpha, gamma, beta, z_min, z_max
