// An event's picks on its waveforms. Every edit is measured and located at once, and stored on Save.

import { eventPath, get, known, Refusal, SLOW } from "./api.js";
import { phaseClass } from "./charts.js";
import { ask, card, fill, h, select, table, toast, whenChanged } from "./dom.js";
import * as format from "./format.js";
import { authorised } from "./review.js";
import { viewer } from "./viewer.js";

const NAMES = ["P", "Pn", "Pg", "Px", "S", "Sn", "Lg", "Rg", "Sx", "I"];
const MERGE_MS = 15 * 60e3;

/** Unsaved edits, by event or by address. They last while the analyst looks at other events. */
const drafts = new Map();
addEventListener("beforeunload", (event) => drafts.size && event.preventDefault());

const asDraft = ({ array, phase, time, band_hz }) => ({ array, phase, time, band_hz });
const picksOf = (event) =>
  (event?.phases ?? []).filter((one) => one.outcome === "picked" && one.time);

/** `changed(preview)` is told what the edits make of the event, and `save(body)` stores them. */
export function workbench({ changed, save }) {
  const view = viewer({ move, select: choose, add: (time) => add(null, time) });
  const [list, outcome, buttons] = [
    h("div.picks.cards"),
    h("div.outcome", { role: "status" }),
    h("div.actions"),
  ];
  const element = card(
    null,
    view.element,
    h("div.under", h("div.stack", list, outcome, buttons), view.plane),
  );
  element.classList.add("workbench");
  let [key, event, draft, earlier, preview, trouble] = [null, null, null, [], null, null];
  let [predicted, selected, turn, pending] = [[], null, 0, Promise.resolve()];

  const edited = () => drafts.has(key);
  const fresh = () => ({ picks: picksOf(event).map(asDraft), merge: {}, detections: [] });

  /** An event, or for a new one `{key, array, time, steering, draft}`. */
  function show(stored, start = {}) {
    const [same, revised] = [(stored?.id ?? start.key) === key, stored?.seq !== event?.seq];
    if (same && !revised) return;
    [key, event] = [stored?.id ?? start.key, stored];
    if (!same) [earlier, selected, predicted] = [[], null, []];
    if (!edited() && start.draft) drafts.set(key, { ...fresh(), ...start.draft });
    [draft, preview, trouble] = [drafts.get(key) ?? fresh(), null, null];
    draw();
    const first = draft.picks?.[0] ?? event?.phases[0] ?? start;
    const time = Date.parse(first.time ?? first.expected_time ?? event.origin_time);
    const wanted = known.arrays.some((one) => one.array === first.array);
    element.hidden = !wanted;
    if (!same && wanted) view.open(first.array, time, start.steering);
    work();
  }

  function body() {
    return { event: event?.id, ...draft };
  }

  /** The latest answer wins. */
  function work() {
    const mine = ++turn;
    return (pending = (edited() ? locate(mine) : predict(mine)).then(
      () => mine === turn && draw(),
    ));
  }

  async function predict(mine) {
    [preview, trouble] = [null, null];
    changed(null);
    if (element.hidden || !event) return (predicted = []);
    const path = `${eventPath(event.id)}/predicted`;
    const found = await get(path, {}, SLOW).catch(() => ({ items: [] }));
    if (mine === turn) predicted = found.items;
  }

  async function locate(mine) {
    outcome.ariaBusy = true;
    let found;
    try {
      found = await authorised("drafts/preview", body());
      if (mine !== turn) return;
      trouble = found ? null : "Sign in to see what these picks give.";
    } catch (error) {
      if (mine !== turn) return;
      if (draft.picks?.some((pick) => pick.snap) && error instanceof Refusal) {
        toast(error.message);
        return back();
      }
      trouble = error.message;
    }
    preview = found;
    changed(preview);
    if (!found) return;
    predicted = found.predicted;
    const placed = ({ snap, ...pick }, { time, time_error_s }) =>
      snap ? { ...pick, time, time_error_s } : pick;
    draft.picks = found.picks.map((one, i) =>
      draft.picks ? placed(draft.picks[i], one) : asDraft(one),
    );
    draw();
    if (selected != null) view.follow(shown()[selected]);
  }

  function edit(change) {
    if (!known.status.takes_reviews) return toast("This server takes no reviews.");
    earlier.push(edited() ? structuredClone(draft) : null);
    change();
    drafts.set(key, draft);
    draw();
    work();
  }

  function restore(was) {
    if (was) drafts.set(key, was);
    else drafts.delete(key);
    draft = was ?? fresh();
    if (selected >= draft.picks?.length) selected = null;
    draw();
    work();
  }

  function back() {
    if (earlier.length) restore(earlier.pop());
    else toast("No edit is left to take back.");
  }

  function discard() {
    earlier.push(structuredClone(draft));
    restore(null);
    toast("The edits are discarded.", h("kbd", "z"), " brings them back");
  }

  /** The draft's picks, each with its latest measurement. */
  function shown() {
    const measured = [preview?.event, preview?.split, event].flatMap(picksOf);
    return (draft.picks ?? []).map((pick, index) => {
      const here = measured.filter((one) => one.array === pick.array);
      const same = here.find((one) => Date.parse(one.time) === Date.parse(pick.time));
      const like = same ?? here.find((one) => one.phase === pick.phase);
      const phase = same && pick.phase.length === 1 && preview ? same.phase : pick.phase;
      return { ...like, ...pick, phase, index };
    });
  }

  function choose(index) {
    selected = index;
    draw();
    view.follow(shown()[index]);
  }

  function move(index, time) {
    selected = index;
    edit(() => (draft.picks[index].time = format.iso(time)));
  }

  /** Without a phase: a P if the array has none before it, and otherwise an S. */
  function add(wave, time = view.cursor()) {
    if (!draft.picks) return;
    const { array, band_hz } = view.place();
    const before = shown().filter((one) => one.array === array && Date.parse(one.time) < time);
    const inAir = known.arrays.find((one) => one.array === array).kind === "infrasound";
    wave ??= inAir ? "I" : before.length ? "S" : "P";
    const taken = shown()
      .filter((one) => one.array === array)
      .map((one) => one.phase);
    const due = predicted.filter((one) => one.array === array && !taken.includes(one.phase));
    const miss = (one) => Math.abs(Date.parse(one.time) - time);
    const [nearest] = due
      .filter((one) => family(one.phase) === wave)
      .sort((a, b) => miss(a) - miss(b));
    const phase = nearest?.phase ?? (taken.includes(wave) ? `${wave}x` : wave);
    const added = { array, phase, time: format.iso(time), band_hz };
    edit(() => (selected = draft.picks.push(added) - 1));
  }

  const rename = (index, phase) => edit(() => (draft.picks[index].phase = phase));
  const snap = (index) => edit(() => ((selected = index), (draft.picks[index].snap = true)));
  const split = (index) => edit(() => (draft.picks[index].split = !draft.picks[index].split));
  const remove = (index) => edit(() => (draft.picks.splice(index, 1), (selected = null)));

  async function merge() {
    const time = Date.parse(event.origin_time);
    const { items } = await get("events", {
      start: format.iso(time - MERGE_MS),
      end: format.iso(time + MERGE_MS),
    });
    const apart = (one) => Math.abs(Date.parse(one.origin_time) - time);
    const others = items
      .filter(
        (one) =>
          one.id !== event.id && one.event_type !== "not existing" && !(one.id in draft.merge),
      )
      .sort((a, b) => apart(a) - apart(b));
    if (!others.length) return toast("No other event lies within 15 minutes of this one.");
    const name = (one) =>
      `${format.clock(one.origin_time)} ${format.title(one)} ${format.magnitude(one)}`;
    const options = others.map((one, i) => h("option", { value: i }, name(one)));
    const field = h(
      "label",
      "The event whose picks come here",
      h("select", { name: "other" }, options),
    );
    const answer = await ask("Merge", field, "Merge");
    if (!answer) return;
    const other = others[answer.other];
    const merged = { ...draft.merge, [other.id]: other.revision };
    // The server knows which of the two events' picks are one arrival.
    const joint = await authorised("drafts/preview", { event: event.id, merge: merged }).catch(
      () => null,
    );
    const theirs = joint ? joint.picks : picksOf((await get(eventPath(other.id))).event);
    const had = new Set([...picksOf(event), ...draft.picks].map((one) => one.array + one.time));
    edit(() => {
      draft.merge = merged;
      draft.picks.push(...theirs.filter((one) => !had.has(one.array + one.time)).map(asDraft));
    });
  }

  async function store(more = {}) {
    for (let awaited; awaited !== pending;) await (awaited = pending);
    if (trouble) return toast(`Not stored: ${trouble}`);
    const saving = key;
    if (!edited() || !(await save({ ...body(), ...more }, () => drafts.delete(saving)))) return;
    if (key !== saving) return;
    [earlier, selected] = [[], null];
    restore(null); // the poll may have brought the saved revision while the draft still stood
  }

  function draw() {
    outcome.ariaBusy = false;
    view.setPicks(shown(), predicted, selected);
    drawList(shown(), selected, key);
    fill(
      outcome,
      trouble ? h("p.callout", trouble) : preview && consequences(preview, event, draft),
    );
    drawButtons(edited(), !!trouble, draft.site, key);
  }

  const drawList = whenChanged((picks) => {
    const hint = h(
      "p.hint",
      "No picks. Double-click an onset, or put the cursor on it and press p or s.",
    );
    const headings = ["Phase", "Time", ">Direction", ">SNR", ">Residual", ""];
    fill(list, picks.length ? table(headings, picks.map(row)) : hint);
    list.querySelectorAll("tbody tr").forEach((line, i) => {
      line.ariaSelected = i === selected;
      line.onclick = ({ target }) => target.closest("button, select, input") || choose(i);
    });
  });

  function row(pick) {
    const { index, phase, array } = pick;
    const names = [...new Set([...NAMES, phase])].map((name) => [name, name]);
    const named = select(`Phase of pick ${index + 1}`, names, () => rename(index, named.value));
    named.value = phase;
    const typed = ({ target }) =>
      target.reportValidity() &&
      move(index, Date.parse(format.nearestTime(pick.time, target.value)));
    const time = h("input", {
      value: format.clock(pick.time, 3),
      "aria-label": `Time of ${phase} at ${array}`,
      pattern: "([01]\\d|2[0-3]):[0-5]\\d:[0-5]\\d(\\.\\d{1,3})?",
      title: "UTC, as 00:27:49.75",
      required: true,
      onchange: typed,
    });
    const button = (text, onclick, more) =>
      h("button.link", { onclick, "aria-label": `${text} ${phase} at ${array}`, ...more }, text);
    return [
      [h(`i.dot.${phaseClass(phase)}`), named, known.arrays.length > 1 && ` ${array}`],
      time,
      format.direction(pick),
      format.number(pick.snr),
      format.number(pick.residual_s == null ? null : +pick.residual_s.toFixed(2) + 0, 2, " s"),
      [
        button("Snap", () => snap(index)),
        event && button("Split off", () => split(index), { "aria-pressed": `${!!pick.split}` }),
        button("Remove", () => remove(index)),
      ],
    ];
  }

  const drawButtons = whenChanged((dirty, refused, site) => {
    const sites = [...known.sites.keys()].map((id) => [`=${id}`, format.siteName(id)]);
    const options = [["", "Site: by the picks"], ["=", "At no site"], ...sites];
    const chosen = select("Site of the edited event", options, () =>
      edit(() => (draft.site = chosen.value ? chosen.value.slice(1) || null : undefined)),
    );
    chosen.value = site === undefined ? "" : `=${site ?? ""}`;
    const button = (name, text, pressed, onclick, disabled) =>
      h(
        name,
        { onclick: ({ detail }) => detail > 1 || onclick(), disabled },
        text,
        h("kbd", pressed),
      );
    fill(
      buttons,
      dirty && button("button.primary", "Save", "Enter", store, refused),
      dirty && button("button", "Discard", "Esc", discard),
      dirty && chosen,
      button("button", "Add P", "p", () => add("P")),
      button("button", "Add S", "s", () => add("S")),
      known.arrays.some((one) => one.kind === "infrasound") &&
        button("button", "Add I", "i", () => add("I")),
      event && button("button", "Merge…", "M", merge),
    );
  });

  function next(by) {
    const order = shown().sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
    const at = order.findIndex((one) => one.index === selected);
    if (order.length) choose(order.at((at < 0 && by < 0 ? -1 : at + by) % order.length).index);
  }

  const onPick = (action) => () =>
    selected == null ? toast("Choose a pick first, with [ or ].") : action(selected);
  const nudge = (share) =>
    onPick((i) =>
      move(
        i,
        Date.parse(draft.picks[i].time) +
          Math.sign(share) * Math.max(1, Math.abs(share) * view.length()),
      ),
    );
  const keys = {
    ...view.keys,
    "]": () => next(1),
    "[": () => next(-1),
    ",": nudge(-0.002),
    ".": nudge(0.002),
    m: onPick((i) => move(i, view.cursor())),
    a: onPick(snap),
    r: onPick((i) => {
      const own = NAMES.filter((name) => family(name) === family(shown()[i].phase));
      rename(i, own[(own.indexOf(draft.picks[i].phase) + 1) % own.length]);
    }),
    t: onPick((i) => event && split(i)),
    Delete: onPick(remove),
    Backspace: onPick(remove),
    p: () => add("P"),
    s: () => add("S"),
    i: () => add("I"),
    z: back,
    M: () => event && merge(),
  };

  function press(pressed) {
    if (element.hidden || !key) return false;
    const onControl = pressed.target.closest?.("a, button, summary");
    if (edited() && pressed.key === "Enter" && !onControl) store();
    else if (edited() && pressed.key === "Escape") discard();
    else if (Object.hasOwn(keys, pressed.key)) (view.focus(), keys[pressed.key](pressed));
    else return false;
    return true;
  }

  return { element, show, press, edited, store, reload: view.reload };
}

const family = (phase) => ({ L: "S", R: "S", p: "P", s: "P" })[phase[0]] ?? phase[0];

function consequences({ event, split }, stored, draft) {
  const line = (name, one, before) => {
    const [ellipse, km] = [one.ellipse_km, format.distance(one, before)];
    const shares = Object.entries(one.candidates).filter(([, share], i) => i < 3 && share >= 0.01);
    const facts = [
      one.latitude == null ? "not located" : format.place(one),
      ellipse && `± ${format.rough(ellipse.major)} × ${format.rough(ellipse.minor)} km`,
      km != null && `moved ${format.number(km, 1, " km")}`,
      format.magnitude(one),
      shares.map(([id, share]) => `${format.siteName(id)} ${format.percent(share)}`).join(", "),
    ];
    const site = format.title(one);
    return h(
      "p",
      h("span.badge.warn", name),
      " ",
      h("strong", site),
      ` · ${facts.filter(Boolean).join(" · ")}`,
    );
  };
  const merged = Object.keys(draft.merge).length;
  return [
    line("Unsaved", event, stored),
    split && line("Split off", split),
    merged > 0 &&
      h("p.hint", `Saving withdraws ${format.count(merged, "other event")} into this one.`),
    event.review_reasons.length > 0 &&
      h("p.hint", `To consider: ${event.review_reasons.join("; ")}.`),
  ];
}
