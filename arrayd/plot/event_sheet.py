"""An event's sheet: the evidence for its verdict (Kværna 2007, Figures 3 to 5 and 8).

It grows with the evidence, so it is laid out from the top down, in inches.
"""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from arrayd.core.blocks import Block
from arrayd.core.records import Event, PhaseEvidence
from arrayd.core.time import Time, ns
from arrayd.detect.window import ArrayWindow
from arrayd.plot import event_panels, parts
from arrayd.plot.event_panels import BeamedPhase
from arrayd.plot.formats import place_text, source_text, utc
from arrayd.plot.style import BAD, GOOD, INK, MUTED, STATUS_COLOURS, WARNING, new_figure, styled

Line = tuple[str, str, str]  # a mark, its colour, and the text

_WIDTH, _MARGIN, _LEFT, _RIGHT = 11.5, 0.25, 0.95, 10.75
_COLUMNS, _GAP = 4, 0.6
_LINE = 0.16
_OUTCOMES = {
    "picked": ("picked", GOOD),
    "fits": ("fits, no onset", STATUS_COLOURS["likely"]),
    "failed": ("failed", BAD),
    "no_data": ("no data", MUTED),
}


class _Sheet:
    """A figure whose height is known only at the end. Until then, y runs down from zero."""

    def __init__(self) -> None:
        self.figure = new_figure(_WIDTH, 1.0)
        self.figure.set_layout_engine(None)  # any engine, even "none", has it drawn twice
        self.y = 0.0
        self.spare: tuple[float, float] | None = None
        """The corner of the room that the last row of phases leaves, if any."""
        self._boxes: list[tuple[Axes, float, float, float, float]] = []
        self._texts: list[tuple[Any, float, float]] = []

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        axes = self.figure.add_axes((0, 0, 1, 1))
        self._boxes.append((axes, x, y, width, height))
        return axes

    def text(self, x: float, y: float, text: str, **look: Any) -> None:
        self._texts.append((self.figure.text(0, 0, text, **look), x, y))

    def lines(self, x: float, y: float, lines: Sequence[Line], characters: int) -> float:
        """A marked list. Returns where it ends."""
        for mark, colour, text in lines:
            self.text(x, y + _LINE, mark, color=colour, weight="bold", size=8.5)
            for part in textwrap.wrap(text, characters, max_lines=6, placeholder=" …"):
                y += _LINE
                self.text(x + 0.16, y, part, size=8.5, color=MUTED if colour == MUTED else INK)
            y += 0.03
        return y

    def finish(self) -> Figure:
        height = self.y + _MARGIN
        self.figure.set_size_inches(_WIDTH, height)
        for axes, x, y, wide, tall in self._boxes:
            axes.set_position((x / _WIDTH, 1 - (y + tall) / height, wide / _WIDTH, tall / height))
        for text, x, y in self._texts:
            text.set_position((x / _WIDTH, 1 - y / height))
        return self.figure


@styled()
def event_sheet(event: Event, blocks: Mapping[tuple[str, bool], Block]) -> Figure:
    """`blocks` are by array, and by whether they hold the air wave. Any may be missing."""
    page = _Sheet()
    _heading(page, event)
    sections: dict[tuple[str, bool], list[PhaseEvidence]] = {}
    for phase in event.phases:
        sections.setdefault((phase.array, phase.phase == "I"), []).append(phase)
    for part, evidence in sections.items():
        _section(page, event, evidence, blocks.get(part))
    if lines := [*_tests(event), *(("!", WARNING, r) for r in event.review_reasons)]:
        x, y = page.spare or (_LEFT, page.y + 0.1)
        page.text(x, y + 0.22, "The event as a whole", weight="bold", size=11)
        page.y = max(page.y, page.lines(x, y + 0.3, lines, round(15 * (_RIGHT - x))))
    return page.finish()


def _heading(page: _Sheet, event: Event) -> None:
    nameless = "Teleseism" if event.teleseism else "Unknown source"
    name = parts.shortened(event.site_name or event.site or nameless, 45)
    verdict, colour = str(event.status), STATUS_COLOURS[event.status]
    if event.review and event.decision:
        automatic = event.review.automatic
        was = " ".join(filter(None, (automatic.status, automatic.site)))
        verdict = f"{event.decision} in review (automatic: {parts.shortened(was, 40)})"
        colour = BAD if event.decision == "rejected" else GOOD
    elif event.needs_review:
        verdict += ", needs review"
    page.text(_MARGIN, 0.42, name, weight="bold", size=17)
    page.text(_WIDTH - _MARGIN, 0.48, verdict, weight="bold", size=11, color=colour, ha="right")
    page.text(_MARGIN, 0.72, "   ·   ".join(_facts(event)), size=10)
    ranked = sorted(event.candidates.items(), key=lambda item: -item[1])[:6]
    shares = ", ".join(f"{parts.shortened(site, 16)} {share:.0%}" for site, share in ranked)
    stored = f"{event.id}, revision {event.revision}" if event.revision else "not a stored event"
    small = [f"Candidates: {shares}" * bool(shares), stored]
    page.text(_MARGIN, 0.94, "   ·   ".join(filter(None, small)), color=MUTED)
    page.y = 1.0


def _facts(event: Event) -> Iterator[str]:
    yield f"{utc(event.origin_time)} UTC"
    if source := event.distant_source:
        yield source_text(source) + ("" if event.mb is None else f", mb {event.mb:.1f}")
    elif event.place is None:
        yield "not located"
    else:
        place = place_text(event.place)
        if ellipse := event.ellipse_km:
            place += f" ± {parts.rough(ellipse.major)} × {parts.rough(ellipse.minor)} km"
        yield place
    for scale, magnitude in (("ML", event.ml), ("Mcat", event.mcat), ("Mc", event.mc)):
        if magnitude is not None:
            yield f"{scale} {magnitude:.1f}"
    if event.event_type:
        yield ("" if event.decision else "suspected ") + event.event_type


def _section(
    page: _Sheet, event: Event, evidence: list[PhaseEvidence], block: Block | None
) -> None:
    """One array's beams and vespagram, then a column for each phase."""
    title = evidence[0].array
    if block and event.place:
        km, azimuth = block.geometry.reference.path_to(event.place)
        title += f", {km:.{0 if km > 20 else 2}f} km away at {azimuth:.0f}°"
    if not block and any(one.outcome != "no_data" for one in evidence):
        title += " (no waveforms are kept)"
    page.text(_MARGIN, page.y + 0.3, title, weight="bold", size=11)
    page.y += 0.4
    phases = [BeamedPhase.of(one, block) if block else None for one in evidence]
    window, origin = ArrayWindow(block) if block else None, event.origin_time
    if window and any(phases):
        _beams(page, window, [phase for phase in phases if phase], origin)
    elif window:
        height = 0.8 + 0.25 * min(len(window.geometry.sensors), event_panels.MAX_TRACES)
        axes = page.axes(_LEFT, page.y, _RIGHT - _LEFT, height)
        event_panels.draw_traces(axes, window, evidence, origin)
        axes.set_xlabel(_time_label(origin))
        page.y += height + 0.5
    columns = list(zip(evidence, phases, strict=True))
    width = (_RIGHT - _LEFT + _GAP) / min(max(len(columns), 3), _COLUMNS) - _GAP
    for first in range(0, len(columns), _COLUMNS):
        row = columns[first : first + _COLUMNS]
        page.spare = (_LEFT + len(row) * (width + _GAP), page.y) if len(row) < 3 else None
        page.y = 0.1 + max(_column(page, k, width, window, *one) for k, one in enumerate(row))


def _time_label(origin: Time) -> str:
    return f"Seconds after {utc(origin, 2)[11:]} UTC"


def _beams(page: _Sheet, window: ArrayWindow, phases: list[BeamedPhase], origin: Time) -> None:
    first, last = min(p.start for p in phases), max(p.start for p in phases)
    window_ns = ns(max(phase.window_s for phase in phases))
    end = last + max(8 * window_ns, (last - first) // 2)
    span = (
        first - 4 * window_ns,
        max(min(end, window.block.end - 2 * window_ns), last + window_ns),
    )
    _key(page.axes(4.0, page.y - 0.26, _RIGHT - 4.0, 0.22), phases)
    for phase in phases:
        axes = page.axes(_LEFT, page.y, _RIGHT - _LEFT, 0.68)
        event_panels.draw_beam(axes, window, phase, span, origin)
        page.y += 0.7
    axes = page.axes(_LEFT, page.y + 0.05, _RIGHT - _LEFT, 1.5)
    image = event_panels.draw_vespagram(axes, window, phases, span, origin)
    axes.set_xlabel(_time_label(origin), labelpad=2)
    if missing := _left_out(window.block.cut(first, last + window_ns)):
        note = parts.shortened(f"Left out, at least in part: {', '.join(missing)}", 60)
        page.text(_LEFT, page.y + 1.92, note, color=WARNING, size=8.5)
    bar = page.figure.colorbar(image, page.axes(_RIGHT + 0.08, page.y + 0.05, 0.1, 1.5))
    bar.set_ticks([0, 0.5, 1], labels=["0", "0.5", "1"])
    bar.set_label("Relative power", size=8, labelpad=1)
    bar.ax.spines[:].set_visible(False)
    page.y += 2.0


def _left_out(block: Block) -> list[str]:
    gaps = [np.isnan(row).any() for row in block.data]
    return [
        sensor.station for sensor, gap in zip(block.geometry.sensors, gaps, strict=False) if gap
    ]


def _key(axes: Axes, phases: Sequence[BeamedPhase]) -> None:
    handles = {
        "pick": Line2D([], [], color=MUTED, marker="|", ls="", ms=9, mew=1.3),
        "f-k window": Line2D([], [], color=MUTED, lw=3),
        "f-k peak": Line2D([], [], color=INK, marker="x", ls="", ms=5, mew=1.2),
        "template's window": Patch(color=MUTED, alpha=0.25, lw=0),
        "95% bounds": Line2D([], [], mec=parts.BOUNDS_COLOUR, mfc="none", marker="o", ls="", ms=8),
    }
    shown = list(handles)[: 5 if any(phase.evidence.bounds for phase in phases) else 3]
    look = {"borderaxespad": 0, "borderpad": 0, "handlelength": 1.3, "handletextpad": 0.5}
    axes.legend([handles[name] for name in shown], shown, ncols=5, loc="center right", **look)
    axes.set_axis_off()


def _column(
    page: _Sheet,
    index: int,
    width: float,
    window: ArrayWindow | None,
    evidence: PhaseEvidence,
    phase: BeamedPhase | None,
) -> float:
    """One phase: its f-k, its onset and its tests. Returns where it ends."""
    x, y = _LEFT + index * (width + _GAP), page.y + 0.22
    outcome, colour = _OUTCOMES[evidence.outcome]
    name = evidence.phase
    page.text(x, y, name, weight="bold", size=11, color=parts.colour_of(name))
    page.text(x + width, y, outcome, weight="bold", color=colour, ha="right")
    for label, azimuth, velocity in (
        ("measured", evidence.backazimuth_deg, evidence.velocity_km_s),
        ("expected", evidence.expected_backazimuth_deg, evidence.expected_velocity_km_s),
    ):
        y += (_LINE + 0.01) * (evidence.backazimuth_deg is not None)
        if azimuth is not None:
            text = parts.direction_text(azimuth, velocity) if velocity else f"{azimuth:.1f}°"
            page.text(x, y, label, size=8.5, color=MUTED)
            page.text(x + width, y, text, size=8.5, ha="right")
    if window and phase:
        plane = page.axes(x, y + 0.08, width, width)
        event_panels.draw_fk(plane, window, phase)
        plane.set_ylabel("" if index else "North, s/km", size=8)
        event_panels.draw_onset(page.axes(x, y + width + 0.5, width, 0.9), window, phase)
        y += width + 1.8
    lines = [*([] if evidence.checks else _plain(evidence)), *_tests(evidence)]
    return page.lines(x - 0.16, y + 0.02, lines, round(15 * width) + 6)


def _tests(record: Event | PhaseEvidence) -> Iterator[Line]:
    for check in record.checks:
        yield ("✓", GOOD, check.text) if check.passed else ("✗", BAD, check.text)
    for note in record.notes:
        yield "·", MUTED, note


def _plain(evidence: PhaseEvidence) -> list[Line]:
    """A phase that no template tested still has its measurements."""
    values = {
        "SNR {:.1f}": evidence.snr,
        "relative power {:.2f}": evidence.rel_power,
        "residual {:+.2g} s": evidence.residual_s,
    }
    return [("·", MUTED, form.format(value)) for form, value in values.items() if value is not None]
