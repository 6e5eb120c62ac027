// A page that the gateway has laid out for printing, shown in a frame in which no script runs.

import { h } from "../dom.js";

/**
 * Return the page, and the button that prints it. A browser cuts a frame off at the end of a sheet,
 * so it prints a copy of the frame's page instead, and views.css hides all else from the printer.
 */
export function printedPage(title, srcdoc) {
  const paper = h("div.paper");
  const sheet = paper.attachShadow({ mode: "closed" }); // It keeps the two style sheets apart.
  const onload = () => {
    const page = frame.contentDocument.documentElement;
    new ResizeObserver(() => (frame.style.height = `${page.offsetHeight + 1}px`)).observe(page);
    const copy = page.cloneNode(true);
    for (const meta of copy.querySelectorAll("meta, title")) meta.remove();
    sheet.replaceChildren(copy);
  };
  const frame = h("iframe.report", { title, sandbox: "allow-same-origin", srcdoc, onload });
  return { frame: [frame, paper], print: h("button.primary", { onclick: () => print() }, "Print") };
}
