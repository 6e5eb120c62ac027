// All of a patient's walks, the latest first. The address holds the page, so that Back returns to it.

import { get, path, query } from "../api.js";
import { field, input } from "../components/dialog.js";
import { empty, fill, h, table, toastError } from "../dom.js";
import { clock, count, dayAfter, dayOf, duration, longDay } from "../format.js";

const WALKS_A_PAGE = 50;

export async function walksView({ search }, id) {
  const patient = await get(path`v1/patients/${id}`);
  const own = path`#/patients/${id}`;
  const list = h("section.card.devices");
  let loads = 0;

  function row({ id, start, time_uncertain, steps, walking_s, label, limits }) {
    const when = `${longDay(dayOf(start, patient.timezone))}, ${clock(start, patient.timezone)}`;
    return [
      h("a", { href: own + query({ walk: id }) }, when, time_uncertain && " or earlier"),
      `${count(steps, "step")} in ${duration(walking_s)}`,
      label && h("bdi", label),
      limits.notes.length > 0 && limits.headline,
    ];
  }

  async function load(day, after) {
    const thisLoad = ++loads;
    const part = { order: "latest", limit: WALKS_A_PAGE, until: day && dayAfter(day, 1), after };
    const page = await get(path`dashboard/patients/${id}/walks` + query(part));
    if (thisLoad !== loads) return;
    const link = (text, chosen) => h("a.button", { href: `${own}/walks${query(chosen)}` }, text);
    fill(
      list,
      page.items.length
        ? table(["Began", "Length", "Label", "Result"], page.items.map(row))
        : empty(day ? "No walks up to this day" : "No walks yet"),
      h(
        "div.controls.pages",
        (day || after) && link("The latest walks", {}),
        page.next !== null && link("Earlier walks", { after: page.next }),
      ),
    );
  }

  const onchange = ({ target: { value } }) => {
    if (value && value < "1980") return; // The year is still being typed.
    history.replaceState(null, "", `${own}/walks${query({ day: value })}`);
    load(value).catch(toastError);
  };
  const day = Date.parse(search.get("day")) ? search.get("day") : null;
  await load(day, search.get("after"));
  const lead = h("p.lead", `Times in ${patient.timezone}`);
  const title = h("div", h("a.back", { href: own }, patient.name), h("h1", "Walks"), lead);
  const upTo = field("Up to", input("day", { type: "date", value: day, max: "9999-12-30", onchange }));
  return [h("header.page", title, upTo), list];
}
