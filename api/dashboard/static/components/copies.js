// Watermarked copies: sharing a walk, the list of a patient's, and tracing a file to its copy.

import { all, call, download, get, path, query, request, saveFile } from "../api.js";
import { action, caveats, empty, facts, h, table } from "../dom.js";
import { capital, clock, count, moment, percent } from "../format.js";
import { ask, field, fileField, footField, input, select, tell } from "./dialog.js";
import { progressView, readingFields, sendRecording } from "./reading-options.js";

const MOST_ALTERED_SHOWN = 50;
const WRAPPING = { style: { overflowWrap: "anywhere" } };
const CHANGES = {
  changed: "Readings changed",
  replaced: "Replaced by another stride",
  inserted: "Inserted",
  removed: "Removed",
  swing: "The frames after it changed",
  lead_in: "The frames before it changed",
};

const fileName = (copy) => `copy-${copy.id}.csv`;
const saveLayout = (copy) =>
  download(path`v1/patients/${copy.patient}/copies/${copy.id}/layout`, `${fileName(copy)}.layout.json`);

function contentOf(copy) {
  const feet = copy.feet.length > 1 ? "" : ` of the ${copy.feet[0]} foot`;
  return `${count(copy.strides, "stride")}${feet}, ${copy.rebuilt_share ? `${percent(Math.max(copy.rebuilt_share, 0.01))} rebuilt` : "all measured"}`;
}

/** `chosen` is the id of one of the `walks`. */
export function shareWalk(patient, walks, chosen) {
  const option = (walk) => [String(walk.id), `${clock(walk.start, patient.timezone)}, ${count(walk.steps, "step")}`];
  const minutes = (name) => input(name, { type: "number", min: 0, max: 1440, step: "any" });
  ask({
    title: "Share a walk",
    body: [
      h(
        "p.muted",
        "You get its readings as CSV, without name or date. A watermark in them tells whose copy it is, and whether it was changed.",
      ),
      field(
        "Recipient",
        input("recipient", { required: true, maxlength: 200 }),
        "A person or an organisation. Make a copy for each. The patient can read this.",
      ),
      field("Walk", select("walk", walks.map(option), String(chosen))),
      h(
        "details",
        h("summary", "Only a part"),
        h("div.row", field("From minute", minutes("from")), field("To minute", minutes("to"))),
        footField("Both"),
      ),
      h("p.basis", "A long walk can take a minute."),
    ],
    confirm: "Download the copy",
    submit: async ({ recipient, walk, from, to, foot }) => {
      const start = Date.parse(walks.find((one) => String(one.id) === walk).start);
      const [since, until] = [from, to].map((minute) => minute && new Date(start + 60_000 * minute).toISOString());
      const route = path`v1/patients/${patient.id}/walks/${walk}/copies` + query({ since, until, foot });
      const read = async (response) => [await response.blob(), response.headers.get("Location")];
      const [file, address] = await request(route, { method: "POST", body: JSON.stringify({ recipient }) }, read);
      const copy = await call("GET", address.slice(1));
      saveFile(file, fileName(copy));
      tell(
        "The copy is made",
        h("p", `${fileName(copy)} is for `, h("b", copy.recipient), `: ${contentOf(copy)}.`),
        caveats(copy.notes),
        h("p.muted", "Hand out its layout with it, which says where the sensors are."),
        action("button", "Download the layout", () => saveLayout(copy)),
      );
    },
  });
}

export async function showCopies({ id, timezone }) {
  const copies = await all(path`v1/patients/${id}/copies`, { order: "newest" });
  const item = (copy) =>
    h(
      "li",
      h(
        "div",
        h("b", copy.recipient),
        h("small", `Walk of ${moment(copy.start, timezone)} · ${contentOf(copy)}`),
        h("small", `Copy ${copy.id}, made ${moment(copy.made, timezone)} by ${copy.by}`),
      ),
      action("button.quiet", "Layout", () => saveLayout(copy)),
    );
  tell(
    "Shared copies",
    copies.length
      ? h("ul.items", copies.map(item))
      : empty("No walk was shared", "Share one from its day or its report."),
  );
}

export function traceFile() {
  const progress = progressView();
  ask({
    title: "Trace a file",
    body: [fileField("It is compared with the copies that were shared, and is not kept."), readingFields(), progress],
    confirm: "Trace",
    submit: async (fields, signal) => {
      const [trace] = await sendRecording("v1/copies/trace", fields, progress, signal);
      if (!trace.matches.length) return tell("No copy was found", h("p", whyNone(trace)));
      const views = await Promise.all(trace.matches.map((match) => matchView(match, trace)));
      tell(views.length > 1 ? `${views.length} copies match` : "The file is traced", views);
    },
  });
}

function whyNone({ strides, recipients }) {
  if (!strides) return "The file has no whole stride, so no mark can be found in it.";
  if (!recipients) return "No walk of your patients has been shared.";
  return `Its ${count(strides, "stride")} match no copy of your patients' walks, among ${count(recipients, "recipient")}. It may come from elsewhere, or its mark was smoothed away.`;
}

async function matchView(match, trace) {
  const { copy } = match;
  const patient = copy && (await get(path`v1/patients/${copy.patient}`));
  const link =
    copy &&
    h(
      "a",
      {
        href: path`#/patients/${copy.patient}?walk=${copy.walk}`,
        onclick: ({ target }) => target.closest("dialog").close(),
        ...WRAPPING,
      },
      patient.name,
    );
  return h(
    "section.choices",
    facts([
      ["Recipient", h("b", WRAPPING, match.recipient)],
      copy && ["Patient", link],
      copy && ["Walk", moment(copy.start, patient.timezone)],
      copy && ["Copy", `${copy.id}, made ${moment(copy.made, patient.timezone)} by ${copy.by}`],
      copy && ["Strides from it", `${match.strides} of the file's ${trace.strides}`],
      ["The mark's p-value", match.p_value < 1e-20 ? "Under 1e-20" : match.p_value.toExponential(0)],
    ]),
    caveats(copy ? [] : ["It bears this recipient's mark, but its strides match no listed copy."]),
    h("p", integrity(match)),
    match.sealed > 0 && alterations(match.altered),
  );
}

function integrity({ identical, intact, sealed, altered, excerpt, missing }) {
  if (identical) return "The file is exactly as it was handed out.";
  if (intact) return "The file was saved again, but every reading is as it was handed out.";
  if (!sealed) return "Every stride was altered, as by noise, rounding or a change of unit.";
  const rest = missing ? ` It leaves out ${count(missing, "stride")} of the copy.` : "";
  if (excerpt) return `The file is an excerpt, and each stride in it is as it was handed out.${rest}`;
  const changes = altered.length;
  const found = changes ? `${count(changes, "stride")} ${changes > 1 ? "were" : "was"} altered.` : "";
  return `${found || "The file holds more than this copy."}${rest}`;
}

function alterations(altered) {
  const row = (one) => [capital(one.foot), one.stride ?? "–", one.start_s.toFixed(2), CHANGES[one.change]];
  const shown = altered.slice(0, MOST_ALTERED_SHOWN);
  const more = altered.length - shown.length;
  return (
    shown.length > 0 && [
      table(["Foot", "Stride", "At, s", "What"], shown.map(row)),
      more > 0 && h("p.muted", `And ${more.toLocaleString("en")} more.`),
    ]
  );
}
