// One event: its verdict, the evidence test by test, its figures and its history.

import { apiUrl, eventPath, get, known, Refusal } from "./api.js";
import { card, empty, fill, h, table, whenChanged } from "./dom.js";
import { figure, prepareSheet } from "./figure.js";
import * as format from "./format.js";
import { eventMap } from "./map.js";
import { ACTIONS, review } from "./review.js";

const FIGURES = [
  ["Event sheet", "sheet", {}],
  ["F-k by band", "fk", {}],
  ["Capon", "fk", { method: "capon" }],
];
const OUTCOMES = {
  picked: ["identified", "Picked"],
  fits: ["likely", "Fits, no onset"],
  failed: ["rejected", "Failed"],
  no_data: ["unknown", "No data"],
};
const CODA_POLLS = 5;

export function eventPane({ decided, back, following }) {
  const [head, summary, evidence, history, downloads] = [0, 1, 2, 3, 4].map(() => h("div"));
  const picture = figure("The event's beams, f-k panels and tests", () =>
    prepareSheet(following()),
  );
  const map = eventMap();
  const tabs = FIGURES.map(([name], i) => h("button.tab", { onclick: () => choose(i) }, name));
  const time = h("input", { type: "time", step: 0.1, onchange: drawFigure });
  const timeLabel = h("label.inline", "Window from", time);
  const location = card("Location", map.element);
  const body = h(
    "div.stack",
    summary,
    card(null, h("div.tabs", tabs, timeLabel, downloads), picture.element),
    h("div.columns", evidence, h("div.stack", location, history)),
  );
  const element = h("article.event", head, body);
  let wanted, found, lastDecided;
  let [tab, polls, busy] = [0, 0, false];

  async function show(id) {
    wanted = id;
    if (!id) return;
    try {
      const answer = await get(eventPath(id));
      if (id !== wanted) return;
      if (id !== found?.event.id) {
        element.parentElement?.scrollTo(0, 0);
        time.value = "";
      }
      found = answer;
    } catch (error) {
      if (!(error instanceof Refusal) || error.status !== 404) throw error;
      found = null;
    }
    draw(found);
  }

  const draw = whenChanged(() => {
    body.hidden = !found;
    const backButton = h("button.back", { onclick: back }, "‹ List");
    if (!found) {
      return fill(
        head,
        backButton,
        empty("No such event", "It may be in another store, or pruned."),
      );
    }
    const { event, earlier } = found;
    fill(head, backButton, heading(event, act));
    fill(summary, verdict(event));
    fill(evidence, tests(event));
    fill(history, revisions([...earlier, event]));
    location.hidden = event.latitude == null;
    map.show([event], event);
    choose(tab);
  });

  function choose(index) {
    tab = index;
    tabs.forEach((button, i) => (button.ariaPressed = i === tab));
    timeLabel.hidden = tab === 0;
    drawFigure();
  }

  function drawFigure() {
    const { event, waveforms } = found;
    const [, name, options] = FIGURES[tab];
    const path = `${eventPath(event.id)}/${name}`;
    const query = {
      ...options,
      time: tab && time.value ? nextTime(event.origin_time, time.value) : null,
    };
    picture.show(path, query, event.id, [event.seq, waveforms]);
    const href = apiUrl(`${eventPath(event.id)}/waveforms.mseed`);
    fill(
      downloads,
      waveforms.length > 0 && h("a", { href, download: `${event.id}.mseed` }, "miniSEED"),
    );
  }

  /** Decide only on the event that is on the screen. */
  async function act(action) {
    const shown = found?.event.id === wanted ? found?.event : null;
    const event = action.decision === "reopened" && !shown?.review ? lastDecided : shown;
    if (!event || busy) return;
    busy = true;
    try {
      const revised = await review(event, action);
      if (!revised) return;
      lastDecided = action.decision === "reopened" ? null : revised;
      if (found?.event.id === revised.id)
        found = { ...found, event: revised, earlier: [...found.earlier, event] };
      decided(revised);
    } finally {
      busy = false;
      dispatchEvent(new Event("reviewed"));
    }
  }

  function key(pressed) {
    const action = ACTIONS.find((one) => one.key === pressed);
    if (action) act(action);
    else if (pressed === "f" && found) choose((tab + 1) % FIGURES.length);
    else return false;
    return true;
  }

  // The kept waveforms grow as the coda arrives, and no message says so.
  const tick = () =>
    known.status.live && ++polls % CODA_POLLS === 0 && show(wanted).catch(() => {});
  return { element, show, key, tick };
}

/** The time of day that lies nearest to the origin, which may be across midnight. */
function nextTime(origin, clock) {
  const sameDay = Date.parse(`${format.day(origin)}T${clock}Z`);
  const days = Math.round((Date.parse(origin) - sameDay) / format.DAY_MS);
  return new Date(sameDay + days * format.DAY_MS).toISOString();
}

function heading(event, act) {
  const offered = ACTIONS.filter(
    (action) => action.decision !== "reopened" || format.standing(event) !== event.status,
  );
  const buttons = offered.map((action) =>
    h(
      action.decision === "confirmed" ? "button.primary" : "button",
      { onclick: () => act(action), disabled: !known.status.takes_reviews },
      action.label,
      h("kbd", action.key),
    ),
  );
  const about = [`${format.moment(event.origin_time, 1)} UTC`, event.group, event.id];
  return h(
    "header",
    h(
      "div",
      h("h1", h("span", format.title(event)), format.badges(event)),
      h("p.hint", about.filter(Boolean).join("  ·  ")),
    ),
    h("div.actions", buttons),
  );
}

function verdict(event) {
  const ellipse = event.ellipse_km;
  const first = event.phases.find((phase) => phase.backazimuth_deg != null);
  const interval = event.details?.yield?.interval_t?.map((tonnes) => format.rough(tonnes));
  const sure = event.event_type === "not existing" || ["confirmed", "reassigned", "rejected"].includes(event.review?.decision);
  const facts = [
    event.event_type && ["Type", event.event_type, event.event_type && !sure && "suspected"],
    [
      "Location",
      event.latitude == null ? "Not located" : format.place(event),
      ellipse && `± ${format.rough(ellipse.major)} × ${format.rough(ellipse.minor)} km (95%)`,
    ],
    format.magnitude(event) && [
      "Magnitude",
      format.magnitude(event),
      event.ml != null && event.mc != null && `Mc ${format.number(event.mc)}`,
    ],
    !event.site &&
      first && [
        `${first.phase} at ${first.array}`,
        direction(first),
        `SNR ${format.number(first.snr)}`,
      ],
    event.yield_t != null && [
      "Yield",
      `${format.rough(event.yield_t)} t`,
      interval && `${interval.join("–")} t`,
    ],
    event.triggered_by && [
      "Possibly triggered",
      format.eventLink(event.triggered_by, "by this blast"),
    ],
    event.superseded_by && ["Merged", format.eventLink(event.superseded_by, "into this event")],
    event.review?.offered && [
      "Since the decision",
      format.title(event.review.offered),
      `${format.place(event.review.offered)}; undo to see it`,
    ],
    event.calibrated === false && ["Template", "Uncalibrated", "bounds from the model"],
  ];
  const item = ([name, value, detail]) =>
    h("div", h("dt", name), h("dd", value, detail && h("small", detail)));
  const reasons = event.needs_review && event.review_reasons?.length > 0;
  return card(
    null,
    h("dl.facts", facts.filter(Boolean).map(item)),
    candidates(event),
    reasons &&
      h(
        "ul.callout",
        event.review_reasons.map((reason) => h("li", reason)),
      ),
  );
}

/** Only where sites compete. */
function candidates(event) {
  const ranked = Object.entries(event.candidates ?? {}).sort((a, b) => b[1] - a[1]);
  const item = ([site, share]) =>
    h(
      "li",
      format.siteName(site),
      h("span", format.percent(share)),
      h("progress", { value: share }),
    );
  return (
    ranked.length > 1 &&
    h("ul.candidates", { "aria-label": "Candidates" }, ranked.slice(0, 6).map(item))
  );
}

function direction({ backazimuth_deg: azimuth, velocity_km_s: velocity }) {
  return azimuth == null ? "–" : `${format.number(azimuth)}°, ${format.number(velocity, 2)} km/s`;
}

function tests(event) {
  const rows = event.phases.map((phase) => [
    [
      h(`i.dot.phase-${phase.phase.replace(/\W/g, "")}`),
      h("strong", phase.phase),
      ` ${phase.array}`,
    ],
    h(`span.badge.${OUTCOMES[phase.outcome][0]}`, OUTCOMES[phase.outcome][1]),
    format.clock(phase.time, 2),
    direction(phase),
    format.number(phase.snr),
  ]);
  return card(
    "Evidence",
    table(["Phase", "Outcome", ">Time", ">Direction", ">SNR"], rows),
    checkList("Event", event),
    event.phases.map((phase) =>
      checkList(
        `${phase.phase} at ${phase.array}${phase.band_hz ? `, ${format.band(phase.band_hz)}` : ""}`,
        phase,
      ),
    ),
  );
}

function checkList(name, { checks = [], notes = [] }) {
  if (!checks.length && !notes.length) return null;
  const test = (check) =>
    h(
      check.passed ? "li.passed" : "li.failed",
      h("span.mark", check.passed ? "✓" : "✗"),
      check.text,
    );
  const note = (text) => h("li.hint", h("span.mark", "·"), text);
  return [h("h3", name), h("ul.checks", checks.map(test), notes.map(note))];
}

function revisions(all) {
  const entry = (event) => {
    const by = event.review
      ? [event.review.analyst ?? "Analyst", `${format.moment(event.review.time)} UTC`]
      : ["Automatic"];
    return h(
      "li",
      h("div.tags", h("strong", format.title(event)), format.badges(event)),
      h("small", [`Revision ${event.revision}`, ...by].join(" · ")),
      event.review?.note && h("blockquote", event.review.note),
    );
  };
  return card("History", h("ol.history", all.map(entry).reverse()));
}
