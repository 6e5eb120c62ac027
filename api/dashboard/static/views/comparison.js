// Two labels of a patient compared, ready to print. Unless someone chooses, they are the latest two.

import { download, get, path, query } from "../api.js";
import { field, select } from "../components/dialog.js";
import { comparisonLink } from "../components/footwear.js";
import { printedPage } from "../components/printed-page.js";
import { action, empty, fill, h, toastError } from "../dom.js";
import { inPlainWords } from "../wording.js";

const HOW =
  "Give a label to the walks in each footwear: at upload, or with “Label this walk” or “Label the next walks” on the patient’s page.";

export async function comparisonView({ search }, id) {
  const own = path`v1/patients/${id}`;
  const labels = (await get(`${own}/labels`)).labels.map(({ label }) => label);
  const title = h("div", h("a.back", { href: path`#/patients/${id}` }, "The patient"), h("h1", "Compare footwear"));
  if (labels.length < 2) return [h("header.page", title), h("section.card", empty("This takes two labels", HOW))];

  const known = (name) => labels.find((label) => label === search.get(name));
  const after = known("after") ?? labels.findLast((label) => label !== known("before"));
  const [head, choices, body] = [h("header.page"), h("div.row.compared"), h("div")];
  let loads = 0;

  function choice(chosen, name, other, text) {
    const onchange = ({ target: { value } }) => {
      const next = { ...chosen, [name]: value, ...(value === chosen[other] && { [other]: chosen[name] }) };
      history.replaceState(null, "", comparisonLink({ id }, next));
      show(next).catch(toastError);
    };
    return field(text, select(name, labels, chosen[name], { onchange }));
  }

  async function show(chosen) {
    const thisLoad = ++loads;
    const route = (ending) => `${own}/comparison${ending}${query(chosen)}`;
    fill(choices, choice(chosen, "before", "after", "Before"), choice(chosen, "after", "before", "After"));
    const report = await get(route("/report"), (answer) => answer.text()).catch((error) =>
      error.status === 422 ? error : Promise.reject(error),
    );
    if (thisLoad !== loads) return;
    if (report instanceof Error) {
      fill(head, title);
      fill(body, h("section.card", empty("These cannot be compared", inPlainWords(report.message))));
      return;
    }
    const { frame, print } = printedPage("The comparison", report);
    const csv = action("button", "CSV", () => download(route(".csv"), `${id}-comparison.csv`));
    const save = action("button", "Download", () => download(route("/report"), `${id}-comparison.html`));
    fill(head, title, h("div.controls", csv, save, print));
    fill(body, frame);
  }

  await show({ before: known("before") ?? labels.findLast((label) => label !== after), after });
  return [head, choices, body];
}
