// One day of a patient, or one of its walks. Unless someone chooses, it is the latest.

import { all, getOrNull, mayChange, path, query } from "../api.js";
import { caveats, empty, fill, h, toastError } from "../dom.js";
import { clock, count, dayAfter, dayOf, longDay } from "../format.js";
import { shareWalk } from "./copies.js";
import { select } from "./dialog.js";
import { footwearBar, labelWalk } from "./footwear.js";
import { sheetView } from "./sheet.js";

export function summaryPanel(getPatient, search) {
  const [head, footwear, body] = [h("header"), h("div"), h("div")];
  const element = h(
    "section.card",
    { "data-scroll-here": search.has("day") || search.has("walk") },
    head,
    footwear,
    body,
  );
  const given = (name, form) => (form.test(search.get(name)) ? search.get(name) : null);
  let chosen = { day: given("day", /^\d{4}-(0\d|1[0-2])-[0-3]\d$/), walk: given("walk", /^\d{1,18}$/) };
  let loads = 0;

  function choose(day, walk = null) {
    chosen = { day, walk };
    // The address holds the choice, so that Back and a reload return to it.
    history.replaceState(null, "", path`#/patients/${getPatient().id}` + query(chosen));
    return load().catch(toastError);
  }

  function controls(patient, day, walks, walk) {
    const today = dayOf(Date.now(), patient.timezone);
    const step = (days, label, text) =>
      h(
        "button",
        {
          "aria-label": label,
          disabled: days > 0 && day >= today,
          onclick: () => choose(dayAfter(day, days)),
        },
        text,
      );
    const option = (one) => [
      String(one.id),
      `${clock(one.start, patient.timezone)}${one.time_uncertain ? " or earlier" : ""}, ${count(one.steps, "step")}${one.label ? `, ${one.label}` : ""}`,
    ];
    const options = [["", `Whole day, ${count(walks.length, "walk")}`], ...walks.map(option)];
    const reported = walk ?? walks.toSorted((a, b) => b.steps - a.steps)[0]?.id;
    const own = path`#/patients/${patient.id}`;
    const report = walk || walks.length === 1 ? `walks/${reported}` : `days/${day}`;
    return [
      h(
        "div.joined",
        step(-1, "Day before", "‹"),
        h("input", {
          type: "date",
          "aria-label": "Day",
          value: day,
          max: today,
          onchange: ({ target }) => target.value > "1980" && choose(target.value),
        }),
        step(1, "Day after", "›"),
      ),
      walks.length > 0 &&
        select("walk", options, String(walk), {
          "aria-label": "Walk",
          onchange: ({ target }) => choose(day, target.value || null),
        }),
      h("a.button", { href: `${own}/walks` }, "All walks"),
      reported && h("a.button", { href: `${own}/${report}/report` }, "Report"),
      reported && mayChange() && h("button", { onclick: () => shareWalk(patient, walks, reported) }, "Share"),
    ];
  }

  async function load() {
    const patient = getPatient();
    const thisLoad = ++loads;
    const sheets = path`dashboard/patients/${patient.id}`;
    const ofWalk = chosen.walk && (await getOrNull(sheets + path`/walks/${chosen.walk}`));
    // A shoe's wrong clock may have put the last walk in the future.
    const latest = Math.min(Date.parse(patient.last_walk) || Date.now(), Date.now());
    const day = (!ofWalk && chosen.day) || dayOf(ofWalk?.summary.start ?? latest, patient.timezone);
    const walks = await all(path`v1/patients/${patient.id}/walks`, {
      since: day,
      until: dayAfter(day, 1),
      order: "time",
    });
    const labelled = walks.length === 1 ? walks[0] : ofWalk?.summary;
    const relabel = () => labelWalk(patient, labelled, (walk) => choose(day, chosen.walk && String(walk.id)));
    const bar = await footwearBar(patient, labelled, relabel, () => load().catch(toastError));
    const shown = ofWalk || (await getOrNull(sheets + path`/days/${day}`));
    if (thisLoad !== loads) return;
    const earlier = ofWalk?.summary.time_uncertain ? " or earlier" : "";
    const title = ofWalk
      ? `Walk at ${clock(ofWalk.summary.start, patient.timezone)}${earlier}, ${longDay(day)}`
      : longDay(day);
    const nothing = patient.last_walk
      ? empty("No walking on this day")
      : empty("No walks yet", "They show here a moment after a shoe sends them, or a recording is uploaded.");
    const header = [
      h("h2", title),
      patient.last_walk && h("div.controls", controls(patient, day, walks, ofWalk ? chosen.walk : null)),
    ];
    const gone =
      chosen.walk && !ofWalk ? ["That walk is no longer there: it was erased, moved or joined to another."] : [];
    const expired = ofWalk?.summary.strides_expired
      ? ["This walk's strides have expired. Its figures stay as they were then."]
      : [];
    fill(head, header);
    fill(footwear, bar);
    fill(body, caveats([...gone, ...expired]), shown ? sheetView(shown) : nothing);
  }

  const showDay = (day) => choose(day).then(() => element.scrollIntoView({ block: "nearest" }));
  return { element, load, showDay };
}
