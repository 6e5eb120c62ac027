// What only administrators see: one page, with a tab for each section.

import { auditSection } from "../administration/audit.js";
import { fhirSection } from "../administration/fhir.js";
import { peopleSection } from "../administration/people.js";
import { tokensSection } from "../administration/tokens.js";
import { webhooksSection } from "../administration/webhooks.js";
import { isAdmin } from "../api.js";
import { empty, h } from "../dom.js";

/** @type {[address: string, label: string, section: Function][]} A section is called as a view is. */
const SECTIONS = [
  ["people", "People", peopleSection],
  ["tokens", "Tokens", tokensSection],
  ["webhooks", "Webhooks", webhooksSection],
  ["fhir", "FHIR", fhirSection],
  ["audit", "Audit log", auditSection],
];

export async function administrationView(context, address) {
  const heading = h("header.page", h("h1", "Administration"));
  if (!isAdmin()) return [heading, h("section.card", empty("This page is for administrators"))];
  const [chosen, , section] = SECTIONS.find(([one]) => one === address) ?? SECTIONS[0];
  const tab = ([one, label, _section]) =>
    h("a", { href: `#/administration/${one}`, "aria-current": one === chosen && "page" }, label);
  return [
    heading,
    h("nav.tabs", { "aria-label": "Administration" }, SECTIONS.map(tab)),
    h("div.stack.administration", await section(context)),
  ];
}
