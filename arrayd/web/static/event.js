// One event: its verdict, waveforms, figures and history, and the decisions on it.

import { apiUrl, eventPath, get, known, Refusal } from "./api.js";
import { card, empty, fill, h, toast, whenChanged } from "./dom.js";
import { revisions, tests, verdict } from "./evidence.js";
import { figure, prepareSheet } from "./figure.js";
import * as format from "./format.js";
import { eventMap } from "./map.js";
import { ACTIONS, othersStep, review, saveDraft } from "./review.js";
import { workbench } from "./workbench.js";

const FIGURES = [
  ["Event sheet", "sheet", {}],
  ["F-k by band", "fk", {}],
  ["Capon", "fk", { method: "capon" }],
];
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
  const bench = workbench({ changed: drawVerdict, save });
  const body = h(
    "div.stack",
    summary,
    bench.element,
    card(null, h("div.tabs", tabs, timeLabel, downloads), picture.element),
    h("div.columns", evidence, h("div.stack", location, history)),
  );
  const element = h("article.event", head, body);
  let wanted, found, seen; // `seen` is the last revision that the analyst has opened or made
  let [tab, polls, busy, unsaved, opened] = [0, 0, false, null, 0];

  async function show(id) {
    wanted = id;
    if (!id) return (found = null);
    try {
      const answer = await get(eventPath(id));
      if (id !== wanted) return;
      if (id !== found?.event.id) {
        element.parentElement?.scrollTo(0, 0);
        time.value = "";
        [seen, opened] = [answer.event.revision, opened + 1];
      } else if (answer.event.revision < found.event.revision) return;
      else if (JSON.stringify(answer.waveforms) !== JSON.stringify(found.waveforms)) bench.reload();
      found = answer;
    } catch (error) {
      if (!(error instanceof Refusal) || error.status !== 404) throw error;
      found = null;
    }
    draw(found, seen, opened);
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
    const step = !busy && othersStep(event, seen);
    const news = step && h("p.callout.news", `While you had this open: ${format.told(step)}`);
    fill(head, backButton, heading(event, found.region, act), news);
    fill(history, revisions([...earlier, event]));
    drawVerdict(bench.edited() && unsaved?.event.id === event.id ? unsaved : null);
    bench.show(event);
    choose(tab);
  });

  /** Of the edited event while there is one, and otherwise of the stored one. */
  function drawVerdict(preview) {
    unsaved = preview;
    if (!found) return;
    const event = preview?.event ?? found.event;
    // The card keeps its height, or the waveforms would jump under the pointer.
    summary.style.height = preview ? `${summary.offsetHeight}px` : "";
    const brief = preview ? { ...event, needs_review: false } : event;
    fill(summary, verdict(brief, !preview && found.region)).classList.toggle("unsaved", !!preview);
    fill(evidence, tests(event));
    location.hidden = event.latitude == null;
    map.show(preview ? [event, { ...found.event, status: "before" }] : [event], event);
  }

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
      time: tab && time.value ? format.nearestTime(event.origin_time, time.value) : null,
    };
    picture.show(path, query, event.id, [event.seq, waveforms]);
    const href = apiUrl(`${eventPath(event.id)}/waveforms.mseed`);
    fill(
      downloads,
      waveforms.length > 0 && h("a", { href, download: `${event.id}.mseed` }, "miniSEED"),
    );
  }

  /** Decide only on the event that is on the screen, and say so if it is not yet there. */
  function ready(what) {
    if (!wanted) toast(`Open an event first: ${what} was not applied.`);
    else if (busy || found?.event.id !== wanted) toast(`Still loading: ${what} was not applied.`);
    else return true;
    return false;
  }

  /** `send` resolves to the stored revisions, or to null. */
  async function submit(send) {
    const { event } = found;
    busy = true;
    try {
      const stored = await send(event, seen);
      if (found?.event.id === event.id)
        seen = Math.max(found.event.revision, stored?.[0].revision ?? 0);
      if (stored && found?.event.id === event.id && found.event.revision < seen)
        found = { ...found, event: stored[0], earlier: [...found.earlier, found.event] };
      if (stored) decided(stored[0]);
      opened++;
      return stored;
    } finally {
      busy = false;
      if (found?.event.id === wanted) draw(found, seen, opened);
      dispatchEvent(new Event("reviewed"));
    }
  }

  function act(action) {
    if (!ready(action.label)) return;
    if (!bench.edited() || action.decision === "noted")
      return submit((event, last) => review(event, last, action));
    if (action.decision === "confirmed") return bench.store();
    toast("Save or discard the edited picks first.");
  }

  function save(body, done) {
    const send = async (event, last) => {
      const stored = await saveDraft(event, last, body);
      if (stored) done();
      return stored;
    };
    return ready("Save") && submit(send);
  }

  function key(pressed) {
    const action = ACTIONS.find((one) => one.key === pressed.key);
    if (action) act(action);
    else if (!wanted) return false;
    else if (found?.event.id !== wanted)
      return pressed.key.length === 1 && !ready(`the key ${pressed.key}`);
    else if (pressed.key === "f") choose((tab + 1) % FIGURES.length);
    else return bench.press(pressed);
    return true;
  }

  // The kept waveforms grow as the coda arrives, and no message says so.
  const tick = () =>
    known.status.live && ++polls % CODA_POLLS === 0 && show(wanted).catch(() => {});
  return { element, show, key, tick };
}

function heading(event, region, act) {
  const offered = ACTIONS.filter(
    (action) => action.decision !== "reopened" || format.standing(event) !== event.status,
  );
  const buttons = offered.map((action) =>
    h(
      action.decision === "confirmed" ? "button.primary" : "button",
      // A double click's second half would fall on the queue's next event.
      { onclick: ({ detail }) => detail > 1 || act(action), disabled: !known.status.takes_reviews },
      action.label,
      h("kbd", action.key),
    ),
  );
  const about = [`${format.moment(event.origin_time, 1)} UTC`, event.group ?? region, event.id];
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
