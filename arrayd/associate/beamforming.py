"""Generalized beamforming: the events that could have begun with a given arrival.

That arrival, the seed, sets the origin time at each node of a grid. Every later arrival adds to a
node's beam by how well its time, backazimuth and slowness fit a phase from there. Scores are
rough log-likelihood ratios against the arrival being unrelated.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayd.associate.arrivals import Arrival
from arrayd.associate.grid import AZIMUTH_STEP_DEG, DISTANCE_STEP, SPOKES, Grid, Values
from arrayd.associate.parameters import ASSOCIATION
from arrayd.config.velocity import ModelErrors
from arrayd.core.phases import FAMILIES, family_of
from arrayd.locate.misfit import TIME_ERROR_FACTORS
from arrayd.locate.observations import SCATTER_DEG

_LATER_SCORES = {"Pn": 1.0, "Pg": 3.5, "Sn": 3.0, "Lg": 3.7, "Rg": 2.5, "I": 3.0}
"""What each phase adds when it is not the first of its family. Chosen on simulated scenes."""


@dataclass(frozen=True, slots=True, eq=False)
class TrialOrigin:
    """An event that rests on two arrivals, and what else it would explain."""

    seed: Arrival
    partner: Arrival
    distance_km: float
    azimuth_deg: float
    """From the seed's array."""
    times_s: Mapping[str, float]
    """Of the phases that exist there."""
    phases: Mapping[Arrival, str]
    """With "Px" and "Sx" for coda."""
    scores: Mapping[Arrival, float]
    cost: float
    skip_cost: float
    """The part of `cost` for passing over S waves that came before the partner."""


def trial_origins(
    seed: Arrival, later: Sequence[Arrival], grid: Grid, errors: ModelErrors
) -> list[TrialOrigin]:
    """The peak of the beam for each arrival that could fix the seed's distance."""
    several = any(arrival.array != seed.array for arrival in later)
    if not (several or any(arrival.could_be("S") for arrival in later)):
        return []
    waves = [wave for wave in FAMILIES if seed.could_be(wave) and (wave == "P" or several)]
    return [each for wave in waves for each in _GridBeam(seed, wave, later, grid, errors).peaks()]


class _GridBeam:
    def __init__(
        self, seed: Arrival, wave: str, later: Sequence[Arrival], grid: Grid, errors: ModelErrors
    ) -> None:
        self._seed, self._wave, self._later, self._errors = seed, wave, later, errors
        # A lone S is most often Lg, the largest phase.
        self._seed_phase = "Lg" if wave == "S" else wave
        self._views = {seed.array: grid.spoke}
        self._azimuths_deg = np.full(len(grid.rings_km), seed.detection.backazimuth_deg)
        if any(arrival.array != seed.array for arrival in later):
            self._add_nodes(grid)
        self._seed_s = self._views[seed.array].times_s[self._seed_phase]
        self._turns = {arrival: self._turn_cost(arrival) for arrival in (seed, *self._later)}
        self._rows = [(each, phase) for each in self._later for phase in each.slowness_costs]

    def _add_nodes(self, grid: Grid) -> None:
        """One array needs only the seed's spoke. Others add the nodes that they point at."""
        seed, rings = self._seed, len(grid.rings_km)
        half = math.ceil(min(2.5 * self._azimuth_error(seed), 30.0) / AZIMUTH_STEP_DEG)
        middle = round(seed.detection.backazimuth_deg / AZIMUTH_STEP_DEG)
        spokes = np.arange(middle - half, middle + half + 1) % SPOKES
        fan = (spokes[:, None] * rings + np.arange(rings)).ravel()
        wanted, kept = np.zeros((len(spokes), rings), bool), []
        for arrival in self._later:
            if arrival.array != seed.array:
                view = grid.view(arrival.place)
                turn = _turn_deg(arrival, view.backazimuth_deg[fan]).reshape(wanted.shape)
                # It must not come before its wave can, nor after the coda.
                since_s = arrival.after_s(seed) + grid.spoke.times_s[self._seed_phase]
                first_s = view.times_s["P"][fan].reshape(wanted.shape)
                near = (turn < 2.7 * self._azimuth_error(arrival)) & (since_s > 0.9 * first_s - 2)
                if not arrival.could_be("I"):
                    near &= since_s < (4.0 if arrival.could_be("S") else 1.9) * first_s + 10
                if not near.any():
                    continue
                wanted |= near
            kept.append(arrival)
        self._later = kept
        if wanted.any():
            wanted[half] = True
            nodes = fan[wanted.ravel()]
            places = {each.array: each.place for each in kept if each.array != seed.array}
            self._views = {array: grid.view(place).at(nodes) for array, place in places.items()}
            self._azimuths_deg = AZIMUTH_STEP_DEG * (nodes // rings)
            own = grid.spoke.at(nodes % rings)
            self._views[seed.array] = replace(
                own, backazimuth_deg=self._azimuths_deg.astype(np.float32)
            )

    def _azimuth_error(self, arrival: Arrival) -> float:
        return math.hypot(arrival.backazimuth_error_deg, SCATTER_DEG, self._errors.backazimuth_deg)

    def _turn_cost(self, arrival: Arrival) -> Values:
        view = self._views[arrival.array]
        # A vague direction agrees with anything, and so is less evidence.
        vague = 0.5 * math.log(max(1.0, self._azimuth_error(arrival) / 10.0))
        if arrival.array == self._seed.array and (
            arrival is not self._seed or len(self._views) < 2
        ):
            cost = 0.5 * arrival.turn_sigmas(self._seed) ** 2
            cost += vague * (arrival is not self._seed)
            return np.full(len(view.distance_km), cost, np.float32)
        turn = _turn_deg(arrival, view.backazimuth_deg)
        return np.asarray(0.5 * (turn / self._azimuth_error(arrival)) ** 2 + vague, np.float32)

    def _score(self, arrival: Arrival, phase: str) -> Values:
        """What an arrival adds to the beam at each node, as one phase."""
        seed, view = self._seed, self._views[arrival.array]
        travel_s = view.times_s[phase]
        share = self._errors.time_percent / 100 * TIME_ERROR_FACTORS.get(phase, 1.0)
        if arrival.array == seed.array:
            coarse_s = 0.3 * DISTANCE_STEP * (travel_s - self._seed_s)
        else:
            cell = math.hypot(DISTANCE_STEP, math.radians(AZIMUTH_STEP_DEG))
            speed = view.distance_km / np.maximum(travel_s, 1e-6)
            coarse_s = 0.3 * cell * self._views[seed.array].distance_km / np.maximum(speed, 0.1)
        picks_s = math.hypot(arrival.detection.time_error_s, seed.detection.time_error_s, 0.02)
        variance = picks_s**2 + (share * travel_s) ** 2 + coarse_s**2
        late_s = arrival.after_s(seed) + self._seed_s - travel_s
        first = travel_s == view.times_s[family_of(phase)]
        first &= phase != "I" or self._wave == "I"
        base = np.where(first, ASSOCIATION.first_score, _LATER_SCORES[phase])
        score = base - arrival.slowness_costs[phase] - self._turns[arrival]
        score -= 0.5 * late_s**2 / variance
        if arrival.array == seed.array and family_of(phase) == self._wave:
            score[travel_s == self._seed_s] = 0.0  # the seed is that phase
        return np.fmax(score, 0.0)

    def _fixes_distance(self, arrival: Arrival, phase: str) -> bool:
        """Pn and Pg at one array lie too close, and Rg and the air wave are too loosely timed."""
        if self._wave == "I" or phase == "I":
            return self._wave == phase and arrival.array != self._seed.array
        if arrival.array == self._seed.array:
            return self._wave == "P" and phase in ("Sn", "Lg")
        return phase != "Rg"

    def peaks(self) -> Iterator[TrialOrigin]:
        partners = [i for i, row in enumerate(self._rows) if self._fixes_distance(*row)]
        if not partners:
            return
        scores = np.array([self._score(*row) for row in self._rows])
        counted = scores.copy()
        for rows in _rows_by([arrival for arrival, _ in self._rows]).values():
            counted[rows] *= scores[rows] == scores[rows].max(axis=0)  # its best phase only
        slots = _rows_by([(arrival.array, phase) for arrival, phase in self._rows])
        best = {slot: counted[rows].max(axis=0) for slot, rows in slots.items()}
        beam = sum(best.values()) - self._turns[self._seed]
        nodes: dict[int, int] = {}
        for i in partners:
            arrival, phase = self._rows[i]
            others = beam - best[arrival.array, phase] - (counted[i] == 0) * scores[i]
            node = int(np.where(scores[i] > 0, others + scores[i], -np.inf).argmax())
            if scores[i, node] > 1.0 and len(nodes) < 2 * ASSOCIATION.max_partners:
                nodes[i] = node
        found = set()
        for i, node in nodes.items():
            partner, phases, named_scores = self._name(i, node, scores[:, node].tolist())
            if (key := (partner, frozenset(phases.items()))) not in found:
                found.add(key)
                yield self._trial_origin(node, partner, phases, named_scores)

    def _name(
        self, partner_row: int, node: int, row_scores: list[float]
    ) -> tuple[Arrival, dict[Arrival, str], dict[Arrival, float]]:
        """The partner, and the phases and scores of the arrivals that fit one at this node."""
        seed, times_s = self._seed, self._views[self._seed.array].times_s
        seed_phase = self._seed_phase
        if seed_phase == "P":
            seed_phase = "Pn" if times_s["Pn"][node] == times_s["P"][node] else "Pg"
        phases = {seed: seed_phase}
        # Pn and Pg are often mistaken for each other, so the better of the two counts for half.
        best = min(cost for p, cost in seed.slowness_costs.items() if family_of(p) == self._wave)
        cost = (best + seed.slowness_costs.get(seed_phase, 3.0)) / 2
        scores = {seed: ASSOCIATION.first_score - cost - float(self._turns[seed][node])}
        taken = {(seed.array, seed_phase)}
        fitting = [i for i, score in enumerate(row_scores) if score > ASSOCIATION.min_phase_score]
        for i in sorted(fitting, key=lambda i: (i != partner_row, -row_scores[i])):
            arrival, phase = self._rows[i]
            if arrival not in phases and (arrival.array, phase) not in taken:
                phases[arrival], scores[arrival] = phase, row_scores[i]
                taken.add((arrival.array, phase))
        # Of the arrivals that fit well, the event rests on the first.
        good = {each for each, score in scores.items() if score > ASSOCIATION.partner_score}
        partner = next(
            arrival
            for arrival in self._later
            if arrival is self._rows[partner_row][0]
            or (arrival in good and self._fixes_distance(arrival, phases[arrival]))
        )
        return partner, phases, scores

    def _trial_origin(
        self, node: int, partner: Arrival, named: dict[Arrival, str], scores: dict[Arrival, float]
    ) -> TrialOrigin:
        seed, phases = self._seed, dict(named)
        times_s = {p: float(times[node]) for p, times in self._views[seed.array].times_s.items()}
        for arrival in self._later:
            if scores.get(arrival, 0.0) < ASSOCIATION.coda_score and arrival is not partner:
                wave, score = self._as_coda(arrival, node, named)
                if score > scores.get(arrival, 0.0):
                    phases.setdefault(arrival, f"{wave}x")
                    scores[arrival] = score
        skipped = [
            arrival
            for arrival in self._later[: self._later.index(partner)]
            if arrival.array == seed.array and arrival not in phases and not arrival.could_be("P")
        ]
        skip_cost = min(sum(1.0 if each.detection.snr < 6 else 2.0 for each in skipped), 3.0)
        return TrialOrigin(
            seed,
            partner,
            float(self._views[seed.array].distance_km[node]),
            float(self._azimuths_deg[node]),
            {phase: time_s for phase, time_s in times_s.items() if time_s == time_s},
            phases,
            scores,
            _event_cost(seed, partner) + skip_cost,
            skip_cost,
        )

    def _as_coda(
        self, arrival: Arrival, node: int, named: Mapping[Arrival, str]
    ) -> tuple[str, float]:
        """Coda follows a phase of its kind from the same side, and fades."""
        times = self._views[arrival.array].times_s
        since_origin_s = arrival.after_s(self._seed) + float(self._seed_s[node])
        s_wave_s = float(times["S"][node])
        best = ("", 0.0)
        for wave, phases in FAMILIES.items():
            costs = [arrival.slowness_costs[p] for p in phases if p in arrival.slowness_costs]
            onset_s = float(times[wave][node])
            end_s = {"P": 1.05 * s_wave_s, "S": 2.2 * s_wave_s, "I": 1.3 * onset_s}[wave]
            if not costs or not 0.98 * onset_s <= since_origin_s <= end_s + 10 * (wave == "S"):
                continue
            before = [
                other
                for other, phase in named.items()
                if other.array == arrival.array
                and family_of(phase) == wave
                and other.order < arrival.order
            ]
            score = _fading_score(arrival, before) - min(costs) - self._turns[arrival][node] / 2
            best = max(best, (wave, float(score)), key=lambda option: option[1])
        return best


def _event_cost(seed: Arrival, partner: Arrival) -> float:
    """How much an event must explain to be believed."""
    penalty = seed.penalty + seed.onset_penalty + partner.penalty
    if seed.penalty and partner.penalty:
        penalty += ASSOCIATION.both_weak_cost
    if partner.array != seed.array:  # two bearings nearly always cross somewhere
        penalty = 0.5 + 3.0 * (penalty + partner.onset_penalty)
    wait = ASSOCIATION.wait_cost * math.log1p(partner.after_s(seed) / 60.0)
    return ASSOCIATION.event_cost + wait + penalty


def _turn_deg(arrival: Arrival, backazimuths_deg: Values) -> Values:
    """The size of the angle between the measured backazimuth and each of those given."""
    turn = np.abs(math.remainder(arrival.detection.backazimuth_deg, 360.0) - backazimuths_deg)
    return np.abs(np.minimum(turn, 360.0 - turn))


def _fading_score(arrival: Arrival, before: Sequence[Arrival]) -> float:
    """High for an arrival well below the phases before it, and none for one far above them."""
    if not before:
        return ASSOCIATION.coda_score / 3
    sizes = [each.detection.amplitude for each in (arrival, *before)]
    if not all(sizes):
        sizes = [each.detection.snr for each in (arrival, *before)]
    size, *earlier = (max(each or 0.0, 1e-30) for each in sizes)
    wait_s = min(arrival.after_s(each) for each in before)
    excess = size / max(earlier) * (1.0 + wait_s / ASSOCIATION.coda_fading_s) / 0.6
    return ASSOCIATION.coda_score - 1.3 * math.log(max(excess, 1.0))


def _rows_by(keys: Sequence[object]) -> dict[object, list[int]]:
    rows: dict[object, list[int]] = {}
    for i, key in enumerate(keys):
        rows.setdefault(key, []).append(i)
    return rows
