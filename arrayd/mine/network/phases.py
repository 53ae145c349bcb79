"""From a peak of the stack to picks of P and S, and the hypocentre that they give."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.numbers import Doubles, robust_sigma
from arrayd.locate.three_d.hypocentre import UNKNOWNS, Hypocentre, ModelPick, locate_in_model
from arrayd.mine.network.candidates import Candidates
from arrayd.mine.network.parameters import NETWORK
from arrayd.mine.network.picks import SensorPick, SensorPicker
from arrayd.mine.network.sensors import WAVES, Network

P, S = range(2)


@dataclass(frozen=True, slots=True)
class NamedPick:
    wave: int
    """P or S, as an index into `WAVES`."""
    onset: int
    """Which of the candidates it times."""
    pick: SensorPick
    error_s: float
    """Of the pick and the model together."""


@dataclass(frozen=True, slots=True, eq=False)
class PhaseFit:
    phases: tuple[NamedPick, ...]
    zero: int
    """The sample from which the hypocentre counts time."""
    hypocentre: Hypocentre
    due: Doubles
    """The samples at which it has P and S arrive, shape (sensors, 2)."""
    evidence: tuple[float, float]
    """Of its P and of its S picks: the log odds that they are its phases and not chance."""
    swapped: float = 0.0
    """The probability that what it calls P is S, or the reverse."""

    def of(self, wave: int) -> list[NamedPick]:
        return [phase for phase in self.phases if phase.wave == wave]


class PhaseFitter:
    """Works on one stretch of data and its candidates."""

    def __init__(
        self,
        network: Network,
        picker: SensorPicker,
        block: Block,
        candidates: Candidates,
        activity_hz: float,
        taken: Mapping[int, Sequence[int]],
    ) -> None:
        """`activity_hz` is how often events came in the seconds before.

        `taken` are the samples of their picks, by sensor, which no later pick may reach back to.
        """
        self._taken = taken
        self._network, self._picker, self._block = network, picker, block
        self._candidates, self._activity_hz = candidates, activity_hz
        self._picks: dict[tuple[int, int | None], SensorPick | None] = {}
        self._sharpened: dict[tuple[SensorPick, ...], list[SensorPick]] = {}

    def fit(self, due: Doubles) -> PhaseFit | None:
        """The event whose arrivals are due at about these samples, if enough can be picked."""
        found = self._settled(self._located(self._of_one_source(self._picked(due), due)))
        if found is None:
            return None
        main = int(np.argmax(found.evidence))
        if found.evidence[1 - main] >= NETWORK.rival_evidence:
            return found
        renamed = [self._named(1 - main, each.onset, each.pick) for each in found.of(main)]
        rival = self._settled(self._located(renamed))
        return self._with_doubt(found, rival) if rival else found

    def _settled(self, fit: PhaseFit | None) -> PhaseFit | None:
        """Pick near the predicted times and locate again, until the picks stay the same."""
        for _ in range(NETWORK.rounds if fit else 0):
            assert fit is not None
            sigmas = np.abs([self._late(p, fit.due) / self._error(p) for p in fit.phases])
            freedom = max(1, len(sigmas) - UNKNOWNS)
            scale = max(1.0, robust_sigma(sigmas) * math.sqrt(len(sigmas) / freedom))
            phases = [
                phase
                for phase in self._picked(fit.due)
                if abs(self._late(phase, fit.due))
                <= NETWORK.max_residual_sigmas * scale * self._error(phase)
            ]
            phases = self._of_one_source(phases, fit.due)
            if tuple(phases) == fit.phases or not (again := self._located(phases, fit)):
                break
            fit = again
        return fit

    def _picked(self, due: Doubles) -> list[NamedPick]:
        picks: dict[tuple[int, int], tuple[int, SensorPick]] = {}
        for (sensor, wave), onset in self._candidates.nearest(due).items():
            seen = self._candidates.onsets[onset]
            earlier = [at for at in self._taken.get(sensor, ()) if at < seen["index"]]
            earlier += [picks[sensor, P][1].index] if (sensor, P) in picks else []
            after = max(earlier, default=None)
            if (onset, after) not in self._picks:
                self._picks[onset, after] = self._picker.pick(self._block, seen, after)
            if pick := self._picks[onset, after]:
                picks[sensor, wave] = onset, pick
        phases = []
        for wave in (P, S):
            own = [found for (_, its), found in picks.items() if its == wave]
            timed = [pick for _, pick in own]
            if timed and self._is_compact(timed):
                if (key := tuple(timed)) not in self._sharpened:
                    self._sharpened[key] = self._picker.sharpened(self._block, timed)
                timed = self._sharpened[key]
            phases += [self._named(wave, n, pick) for (n, _), pick in zip(own, timed, strict=True)]
        return phases

    def _is_compact(self, picks: Sequence[SensorPick]) -> bool:
        """Whether a wave crosses the network in a few periods, so that all see one waveform."""
        return all(pick.row == pick.sensor for pick in picks) and (
            self._network.crossing_s * self._network.rate_hz <= 2 * self._picker.hop
        )

    def _named(self, wave: int, onset: int, pick: SensorPick) -> NamedPick:
        return NamedPick(
            wave, onset, pick, math.hypot(pick.error_s, self._network.model_errors_s[wave])
        )

    def _error(self, phase: NamedPick) -> float:
        return phase.error_s * self._network.rate_hz

    def _late(self, phase: NamedPick, due: Doubles) -> float:
        return float(phase.pick.index - due[phase.pick.sensor, phase.wave])

    def _located(
        self, phases: Sequence[NamedPick], last: PhaseFit | None = None
    ) -> PhaseFit | None:
        network = self._network
        if len({phase.pick.sensor for phase in phases}) < network.settings.min_sensors:
            return None
        zero = min(phase.pick.index for phase in phases)
        picks = [
            ModelPick(
                network.points[p.pick.sensor],
                WAVES[p.wave],
                (p.pick.index - zero) / network.rate_hz,
                p.error_s,
            )
            for p in phases
        ]
        found = locate_in_model(network.tables, picks, last.hypocentre.position_m if last else None)
        if found is None:
            return None
        due = zero + (found.origin_s + network.travel_s(found.position_m)) * network.rate_hz
        evidence = [0.0, 0.0]
        for p in phases:
            odds = self._candidates.odds(p.onset, p.wave, self._late(p, due), self._error(p))
            evidence[p.wave] += math.log1p(odds)
        return PhaseFit(tuple(phases), zero, found, due, (evidence[P], evidence[S]))

    def _with_doubt(self, one: PhaseFit, other: PhaseFit) -> PhaseFit:
        """The likelier of two namings, with errors that reach the other as far as it is likely."""
        rival, best = sorted((other, one), key=lambda fit: sum(fit.evidence))
        named = {(phase.onset, phase.wave) for phase in best.phases}
        if 2 * sum((phase.onset, phase.wave) in named for phase in rival.phases) > len(
            rival.phases
        ):
            return best  # both have settled on the same naming
        # Half the evidence: a sensor's errors and its neighbour's are not independent.
        odds = math.exp((sum(rival.evidence) - sum(best.evidence)) / 2)
        chance, here, there = odds / (1 + odds), best.hypocentre, rival.hypocentre
        apart_m = there.position_m - here.position_m
        apart_s = (rival.zero - best.zero) / self._network.rate_hz + there.origin_s - here.origin_s
        widened = replace(
            here,
            covariance_m2=here.covariance_m2 + chance * np.outer(apart_m, apart_m),
            origin_error_s=math.sqrt(here.origin_error_s**2 + chance * apart_s**2),
        )
        return replace(best, hypocentre=widened, swapped=chance)

    def _of_one_source(self, phases: list[NamedPick], due: Doubles) -> list[NamedPick]:
        """All the picks, or only those of the commoner wave if the others may be anything."""
        p, s = ([phase for phase in phases if phase.wave == wave] for wave in (P, S))
        # Far from the network S - P alone gives the distance, and any lone onset would fit.
        lag_s = np.nanmin(due[:, S] - due[:, P], initial=np.inf) / self._network.rate_hz
        if lag_s <= self._network.crossing_s / 2:
            return phases
        is_checked = min(len(p), len(s)) >= NETWORK.min_s_picks and self._follows_as_s(phases)
        return phases if is_checked else max(p, s, key=len)

    def _follows_as_s(self, phases: Sequence[NamedPick]) -> bool:
        """Whether S picks on verticals follow P by Wadati's line, more closely than chance would.

        In a swarm under a small network, the next event's P fits as S too often. Then the two stay
        apart, since a lost event is worse than a stray S.
        """
        firsts = {p.pick.sensor: p for p in phases if p.wave == P}
        seconds = [p for p in phases if p.wave == S]
        pairs = [(firsts[s.pick.sensor], s) for s in seconds if s.pick.sensor in firsts]
        if len(pairs) < NETWORK.min_s_picks or any(s.pick.row != s.pick.sensor for s in seconds):
            return True
        ratio, zero = self._network.vp_vs, pairs[0][0].pick.index
        samples = np.array([(p.pick.index - zero, s.pick.index - zero) for p, s in pairs])
        p_s, s_s = samples.T / self._network.rate_hz
        error_s = np.array([math.hypot(ratio * p.error_s, s.error_s) for p, s in pairs])
        off_s = s_s - ratio * p_s
        on_line = np.abs(off_s - np.median(off_s)) < 3.0 * error_s + 0.1 * np.ptp(p_s)
        if on_line.sum() < max(NETWORK.min_s_picks, len(pairs) / 2):
            return False

        def misfit(slope: float) -> float:
            off_s, weights = (s_s - slope * p_s)[on_line], error_s[on_line] ** -2.0
            return float(weights @ (off_s - np.average(off_s, weights=weights)) ** 2)

        # A wave from anywhere agrees to three errors with a chance of about 9 / misfit(0).
        others = 2.0 * self._activity_hz * float(np.median(s_s - p_s))
        return misfit(1.0) - misfit(ratio) > 9.0 and 9.0 * others < NETWORK.max_chance * misfit(0.0)
