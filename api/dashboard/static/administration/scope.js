// Showing and choosing what an account or a token may do: its role, and its patients or devices.

import { field, input, select } from "../components/dialog.js";
import { fieldError } from "../components/field-errors.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { matches } from "../wording.js";

const ROLES = {
  clinician: ["Clinician", "Sees and changes patients and devices."],
  "read-only": ["Read-only", "Sees and exports, and changes nothing. For a patient, choose only themselves."],
  admin: ["Administrator", "Does all that a clinician does, manages people and tokens, and erases patients."],
  relay: ["Relay phone", "Carries the messages of the shoes that you choose."],
  gateway: ["Home gateway", "Forwards a home's devices and patients."],
};
export const PEOPLES_ROLES = ["clinician", "read-only", "admin"];

const MOST_NAMED = 3;
const SEARCHED_FROM = 8;

export const roleName = (role) => ROLES[role]?.[0] ?? (role === "device" ? "Device" : "");

export function scopeText(ids, noun = "patient") {
  if (ids === null) return `All ${noun}s`;
  return ids.length > MOST_NAMED ? count(ids.length, noun) : ids.join(", ") || `No ${noun}s`;
}

const nameAndId = ({ id, name }) => (name ? `${name} (${id})` : id);

/** Boxes to tick. An id that is chosen but is not among `items` stays on offer. */
export function chooser(legend, name, items, chosen, labelOf = nameAndId) {
  const unlisted = chosen.filter((id) => !items.some((item) => item.id === id)).map((id) => ({ id }));
  const boxes = [...unlisted, ...items].map((item) =>
    h(
      "label.check",
      input(name, { type: "checkbox", value: item.id, checked: chosen.includes(item.id) }),
      labelOf(item),
    ),
  );
  const oninput = ({ target }) => {
    for (const box of boxes) box.hidden = !matches(box.textContent, target.value);
  };
  const search =
    boxes.length >= SEARCHED_FROM &&
    h("input", { type: "search", "aria-label": "Search", placeholder: "Search", oninput });
  const element = h(
    "fieldset.chooser",
    h("legend", legend),
    search,
    boxes.length ? boxes : h("p.muted", "There are none yet."),
  );
  return { element, ticked: () => [...element.querySelectorAll(":checked")].map((box) => box.value) };
}

/** Return a dialog's fields, and `read()`, which gives the role and the scope that they hold. */
export function scopeFields(
  roles,
  patients,
  devices,
  current = { role: roles[0], patients: /** @type {string[] | null} */ (null) },
) {
  const role = select(
    "role",
    roles.map((one) => [one, roleName(one)]),
    current.role,
    { onchange: arrange },
  );
  const extents = [
    ["all", "All patients"],
    ["some", "Only some"],
  ];
  const extent = select("extent", extents, current.patients ? "some" : "all", { onchange: arrange });
  const [roleField, extentField] = [field("Role", role, " "), field("Patients", extent)];
  const some = chooser("Which patients", "patients", patients, current.patients ?? []);
  const carried = chooser("Which devices", "devices", devices, []);

  function arrange() {
    roleField.lastChild.textContent = ROLES[role.value][1];
    extentField.hidden = ["admin", "relay"].includes(role.value);
    some.element.hidden = extentField.hidden || extent.value === "all";
    carried.element.hidden = role.value !== "relay";
  }

  function read() {
    const scope = { role: role.value, patients: some.element.hidden ? null : some.ticked() };
    if (scope.patients?.length === 0 && current.patients?.length !== 0)
      throw fieldError("extent", "Choose at least one patient.");
    if (carried.element.hidden) return scope;
    if (!carried.ticked().length) throw fieldError("role", "Choose at least one device.");
    return { ...scope, devices: carried.ticked() };
  }

  arrange();
  return { fields: [roleField, extentField, some.element, carried.element], read };
}
