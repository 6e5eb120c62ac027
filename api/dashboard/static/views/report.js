// A walk's report, ready to print.

import { download, get, mayChange, path } from "../api.js";
import { shareWalk } from "../components/copies.js";
import { action, h } from "../dom.js";

export async function reportView(_, patient, walk) {
  const route = path`v1/patients/${patient}/walks/${walk}/report`;
  const srcdoc = await get(route, (response) => response.text());
  const onload = () => (frame.style.height = `${frame.contentDocument.documentElement.scrollHeight}px`);
  const frame = h("iframe.report", {
    title: "The report",
    sandbox: "allow-same-origin allow-modals",
    srcdoc,
    onload,
  });
  const back = h("a.back", { href: path`#/patients/${patient}?walk=${walk}` }, "The patient");
  const save = action("button", "Download", () => download(route, `${patient}-walk-${walk}.html`));
  const own = path`v1/patients/${patient}`;
  const share =
    mayChange() &&
    action("button", "Share", async () => shareWalk(await get(own), [await get(own + path`/walks/${walk}`)], walk));
  const print = h("button.primary", { onclick: () => frame.contentWindow.print() }, "Print");
  return [h("header.page", h("div", back, h("h1", "Report")), h("div.controls", share, save, print)), frame];
}
