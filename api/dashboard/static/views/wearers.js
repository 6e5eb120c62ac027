// After a restore that could not tell who wears what: confirming each device's wearer.

import { all, call, mayChange, path } from "../api.js";
import { ask, checkbox, field, select } from "../components/dialog.js";
import { card, empty, fill, h } from "../dom.js";
import { moment } from "../format.js";
import { checkHealth } from "../health.js";

const NOBODY = "-"; // No patient's id begins so.

function confirmWearer(held, names, done) {
  const people = [...names].map(([id, name]) => [id, `${name} (${id})`]).sort((a, b) => a[1].localeCompare(b[1]));
  const before = checkbox("since_backup", `They have had it since the backup, of ${moment(held.backup)}`);
  const onchange = ({ target }) => {
    if (held.backup) target.form.elements.since_backup.checked = target.value === held.last_known;
  };
  // Nobody is chosen beforehand, so that confirming takes a decision.
  const wearer = select("patient", [["", "Choose…"], ...people, [NOBODY, "Nobody"]], "", { required: true, onchange });
  ask({
    title: `Who wears ${held.device}?`,
    body: [
      field(
        "Wearer",
        wearer,
        `All that it has sent since ${moment(held.since)} becomes theirs. This cannot be undone. A patient who is missing must be registered again first.`,
      ),
      held.backup && before,
    ],
    confirm: "Confirm",
    submit: ({ patient, since_backup }) =>
      call("POST", path`v1/unconfirmed-wearers/${held.id}/confirmation`, {
        patient: patient === NOBODY ? null : patient,
        since_backup: Boolean(since_backup),
      }).then(done),
  });
}

export async function wearersView() {
  const body = h("div.stack");

  async function load() {
    const [waiting, patients] = await Promise.all([all("v1/unconfirmed-wearers"), all("v1/patients"), checkHealth()]);
    const names = new Map(patients.map(({ id, name }) => [id, name]));
    const item = (held) =>
      h(
        "li",
        { "data-key": held.id },
        h(
          "div",
          h("a", { href: path`#/devices/${held.device}` }, held.device),
          h(
            "small",
            held.backup
              ? `At the time of the backup: ${names.get(held.last_known) ?? "nobody"}`
              : `Given on ${moment(held.since)} to a patient who was registered after the backup`,
          ),
        ),
        mayChange() && h("button", { onclick: () => confirmWearer(held, names, load) }, "Confirm the wearer"),
      );
    fill(
      body,
      waiting.length
        ? card(
            "Waiting for you",
            null,
            h(
              "p.muted",
              "The gateway was restored from a backup, and cannot tell who wears these devices now. Their new data is kept, but shows under no patient and is checked against no limit.",
            ),
            h("ul.items", waiting.map(item)),
          )
        : h("section.card", empty("Every wearer is confirmed", "New data goes to each device's patient.")),
    );
  }

  await load();
  return [h("header.page", h("div", h("a.back", { href: "#/devices" }, "Devices"), h("h1", "Who wears what?"))), body];
}
