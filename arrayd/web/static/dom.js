// Building elements. Strings only ever become text nodes, so a name or a note is never markup.

const SVG = "http://www.w3.org/2000/svg";
const PAUSE_MS = 1000;

/** `h("a.button", {href}, "text")`. Children that are null, undefined or false are left out. */
export function h(name, ...rest) {
  return build((tag) => document.createElement(tag), name, rest);
}

/** As `h`, for SVG. */
export function s(name, ...rest) {
  return build((tag) => document.createElementNS(SVG, tag), name, rest);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

function build(create, name, rest) {
  const [tag, ...classes] = name.split(".");
  const element = create(tag);
  element.classList.add(...classes.filter(Boolean));
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(key, value);
  }
  return fill(element, rest);
}

export function card(title, ...body) {
  return h("section.card", title && h("h2", title), body);
}

export function empty(title, text) {
  return h("div.empty", h("strong", title), h("p", text));
}

/** A heading that starts with ">" marks a column of numbers. */
export function table(headings, rows) {
  const cell = (tag, i, content) => {
    const name = headings[i].startsWith(">") ? `${tag}.number` : tag;
    return h(name, { "data-heading": headings[i].replace(/^>/, "") }, content);
  };
  const head = h(
    "tr",
    headings.map((text, i) => cell("th", i, text.replace(/^>/, ""))),
  );
  const body = rows.map((row) =>
    h(
      "tr",
      row.map((content, i) => cell("td", i, content)),
    ),
  );
  return h("div.scroll", h("table", h("thead", head), h("tbody", body)));
}

export function select(label, options, onchange) {
  return setOptions(h("select", { "aria-label": label, onchange }), options);
}

export function setOptions(element, options) {
  const chosen = element.value;
  fill(
    element,
    options.map(([value, text]) => h("option", { value }, text)),
  );
  if (options.some(([value]) => value === chosen)) element.value = chosen;
  return element;
}

/** Runs `draw` only when the values differ from last time's, so that focus and scrolling last. */
export function whenChanged(draw) {
  let last;
  return (...values) => {
    const now = JSON.stringify(values);
    if (now !== last) draw(...values);
    last = now;
  };
}

/**
 * A box that `draw(width, height)` fills, again at every change of size or call of `redraw`.
 * While it is scrolled out of sight, a `redraw` waits for a pause in the changes.
 */
export function drawing(name, draw) {
  const box = h(name);
  let [inSight, timer] = [true, null];
  const paint = () => box.clientWidth && fill(box, draw(box.clientWidth, box.clientHeight));
  box.redraw = (now = inSight || !box.firstChild) => {
    clearTimeout(timer);
    timer = now ? null : setTimeout(box.redraw, PAUSE_MS, true);
    if (now) paint();
  };
  new ResizeObserver(paint).observe(box);
  new IntersectionObserver((changes) => {
    inSight = changes.at(-1).isIntersecting;
    if (timer) box.redraw();
  }).observe(box);
  return box;
}

/** A modal form. Resolves to its values, or to null if it is dismissed. */
export function ask(title, body, action) {
  return new Promise((resolve) => {
    const close = (values) => {
      dialog.remove();
      resolve(values);
    };
    const onsubmit = (event) => {
      event.preventDefault();
      close(Object.fromEntries(new FormData(form)));
    };
    const onclick = () => close(null);
    const buttons = h(
      "div.actions",
      h("button", { type: "button", onclick }, action ? "Cancel" : "Close"),
      action && h("button.primary", action),
    );
    const onkeydown = (key) =>
      key.key === "Enter" &&
      key.target.matches("select") &&
      (key.preventDefault(), form.requestSubmit());
    const form = h("form", { onsubmit, onkeydown }, h("h2", title), body, buttons);
    const dialog = h("dialog", { onclose: onclick }, form);
    document.body.append(dialog);
    dialog.showModal();
  });
}

let toastTimer;

export function toast(...content) {
  const element = fill(document.getElementById("toast"), content);
  element.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.hidden = true), 7000);
}
