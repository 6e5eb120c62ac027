// A clinician's note, and who can read it.

import { mayChange } from "../api.js";
import { checkbox, field, input } from "./dialog.js";

/** The form's fields `note` and `shared`. */
export const noteFields = () => [
  field(
    "Note",
    input("note", { maxlength: 2000 }),
    "Optional. Staff can read it. The patient cannot, unless you tick the box or give them an export.",
  ),
  checkbox("shared", "Let the patient read this note"),
];

/** Goes after a note that is shown to staff. */
export const noteReaders = ({ note, shared }) =>
  Boolean(note) && mayChange() && (shared ? " (the patient can read this)" : " (staff only)");
