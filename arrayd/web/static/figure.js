// A figure that the server draws: the same one that `arrayd plot` writes.

import { apiUrl, eventPath, request } from "./api.js";
import { empty, fill, h, whenChanged } from "./dom.js";

const SETTLE_MS = 120; // so that running down a list asks for no figure on the way

/** Have the server draw a sheet that is likely to be wanted next, so that it opens at once. */
export function prepareSheet(id) {
  if (id) fetch(apiUrl(`${eventPath(id)}/sheet.png`), { method: "HEAD" }).catch(() => {});
}

export function figure(description, onshown = () => {}) {
  const element = h("figure");
  let loading, shownSubject, blobUrl;

  /** The old picture stays up only while a newer one of the same `subject` is drawn. */
  const show = whenChanged(async (path, query, subject) => {
    loading?.abort();
    const { signal } = (loading = new AbortController());
    if (subject + path !== shownSubject) fill(element, h("div.drawing", "Drawing…"));
    element.ariaBusy = true;
    await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
    try {
      const blob = await (await request(apiUrl(`${path}.png`, query), { signal })).blob();
      URL.revokeObjectURL(blobUrl);
      blobUrl = URL.createObjectURL(blob);
      const image = h("img", { src: blobUrl, alt: description });
      await image.decode();
      signal.throwIfAborted();
      const link = (form, text) =>
        h("a", { href: apiUrl(`${path}.${form}`, query), target: "_blank" }, text);
      const forms = ["png", "svg", "pdf"].map((form) => link(form, form.toUpperCase()));
      fill(element, link("png", image), h("figcaption", forms));
      shownSubject = subject + path;
      onshown();
    } catch (error) {
      if (signal.aborted) return;
      const again = h(
        "button",
        { onclick: () => show(path, query, subject, Date.now()) },
        "Try again",
      );
      fill(element, empty("No figure", error.message), error.status !== 422 && again);
      shownSubject = null;
    }
    element.ariaBusy = false;
  });

  return { element, show };
}
