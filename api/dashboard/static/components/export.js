// The dialog that exports a patient's data, whole or for a period.

import { get, path, query, request, saveFile } from "../api.js";
import { action, h } from "../dom.js";
import { count, dayAfter, longDay } from "../format.js";
import { showCopies } from "./copies.js";
import { field, input, tell } from "./dialog.js";

const MOST_FILES = 20;

const fetchFile = (route) =>
  request(route, {}, async (response) => ({ blob: await response.blob(), link: response.headers.get("Link") }));

const hasRows = async (blob) => /\n./.test(await blob.slice(0, 1 << 20).text());
const hasObservations = async (blob) => (await blob.text()).includes('"resourceType":"Observation"');

/** Only the cursor is taken from a link, whose host may be another than this page's. */
async function transactionsOf(route, period) {
  const pages = [];
  for (let after = ""; after !== undefined; ) {
    if (pages.length === MOST_FILES) {
      throw new Error(`That would be over ${MOST_FILES} files. Choose a shorter period.`);
    }
    const { blob, link } = await fetchFile(route + query({ ...period, type: "transaction", after }));
    pages.push(blob);
    after = link?.match(/[?&]after=([\d-]+)/)?.[1];
  }
  return pages;
}

async function extentOf(route) {
  const ends = await Promise.all(["time", "latest"].map((order) => get(`${route}/days${query({ order, limit: 1 })}`)));
  const days = [...new Set(ends.flatMap((page) => page.items.map((one) => longDay(one.day))))];
  if (!days.length) return "No walk has been recorded yet.";
  return `Leave the dates empty for everything. There is data ${days.length > 1 ? "from" : "on"} ${days.join(" to ")}.`;
}

export function exportPatient(patient) {
  const route = path`v1/patients/${patient.id}`;
  const said = h("p", { role: "status" });
  const extent = h("small", "\u00a0");
  const [first, last] = ["first", "last"].map((name) =>
    input(name, { type: "date", max: "2999-12-31", oninput: () => said.replaceChildren() }),
  );
  extentOf(route).then(
    (text) => extent.replaceChildren(text),
    () => {}, // A banner reports it, and exporting does not need it.
  );

  function period() {
    if (![first, last].every((one) => one.validity.valid)) throw new Error("A date is incomplete.");
    if (last.value && first.value > last.value) throw new Error("The last day lies before the first.");
    return { since: first.value, until: last.value && dayAfter(last.value, 1) };
  }

  /** Save the files, unless none has content: an empty one would pass for an export. */
  async function save(blobs, name, ending, hasContent, what) {
    const dated = first.value || last.value;
    if (!(await Promise.all(blobs.map(hasContent))).includes(true)) {
      throw new Error(`There are no ${what}${dated ? " in this period" : ""}, so no file was saved.`);
    }
    const stem = [patient.id, name, first.value, last.value && `to-${last.value}`].filter(Boolean).join("-");
    for (const [at, blob] of blobs.entries()) {
      saveFile(blob, `${stem}${blobs.length > 1 ? `-${String(at + 1).padStart(2, "0")}` : ""}.${ending}`);
      if (blobs.length > 1) await new Promise((resume) => setTimeout(resume, 150)); // Browsers drop a burst.
    }
    return blobs.length > 1 ? `Saved ${count(blobs.length, "file")}. Import them in order.` : "Saved.";
  }

  /** A toast would lie behind the dialog, so the result shows in it. */
  const button = (label, work) =>
    action("button", label, async () => {
      said.replaceChildren();
      const result = await work().catch((error) => error);
      said.classList.toggle("problem", result instanceof Error);
      said.replaceChildren(result instanceof Error ? result.message : result);
    });

  const table = (label, name) =>
    button(`${label}, as CSV`, async () => {
      const { blob } = await fetchFile(`${route}/${name}.csv${query(period())}`);
      return save([blob], name, "csv", hasRows, name === "sustained" ? "episodes of sustained pressure" : name);
    });
  const collection = button("FHIR, in one file", async () => {
    const { blob } = await fetchFile(`${route}/fhir${query(period())}`).catch((error) => {
      throw error.status === 422 ? new Error("One file cannot hold so many days. Choose a shorter period.") : error;
    });
    return save([blob], "fhir", "json", hasObservations, "measurements");
  });
  const transactions = button("FHIR, for a server", async () =>
    save(await transactionsOf(`${route}/fhir`, period()), "fhir-import", "json", hasObservations, "measurements"),
  );
  const whole = button("The whole record, as JSON", async () => {
    saveFile((await fetchFile(`${route}/export`)).blob, `${patient.id}-record.json`);
    return "Saved, with all dates.";
  });

  tell(
    "Export",
    h("div.field", h("div.row", field("First day", first), field("Last day", last)), extent),
    h("div.row", table("Days", "days"), table("Walks", "walks")),
    h("div.choices", table("Strides", "strides"), table("Sustained pressure", "sustained")),
    h("div.row", collection, transactions),
    said,
    h(
      "div.choices",
      whole,
      action("button", "Copies that were shared…", () => showCopies(patient)),
    ),
  );
}
