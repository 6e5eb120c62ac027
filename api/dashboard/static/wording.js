// The gateway's sentences name fields and metrics as a program knows them. People get their labels.

import { session } from "./api.js";

/** The endings that give a name's unit. */
const UNIT = /_(s|ms|hz|kg|db|pct|cm2|mw)$/;
/** The names that would say too little even with spaces for their underscores. */
const TERMS = new Map([
  ["t_ms", "time stamp"],
  ["at_ms", "time stamp"],
  ["rate_hz", "frame rate"],
  ["window_s", "window length"],
  ["calibration_s", "calibration time"],
  ["min_snr_db", "required quality"],
]);

/**
 * Return a sentence with labels in place of the names between backticks, and of the known names that
 * stand bare, as they do in stored events. `labelFor` may know a better label.
 */
export function inPlainWords(sentence, labelFor = (_name) => "") {
  const known = (name) => TERMS.get(name) ?? session.catalog.metrics[name]?.label?.toLowerCase();
  const label = (name) => labelFor(name) || known(name) || name.replace(UNIT, "").replaceAll("_", " ");
  return sentence
    .replace(/ \(at `\$[^`]*`\)/, "")
    .replace(/`\$[^`]*\.(\w+)[^`.]*`/g, "`$1`")
    .replace(/`([^`]+)`/g, (_, name) => `“${/^[a-z][a-z\d_.]*$/.test(name) ? label(name) : name}”`)
    .replace(/(?<=^|\s)[a-z\d]+(_[a-z\d]+)+(?=[,.]?(\s|$))/g, (name) => known(name) ?? name);
}

const UNACCENTED = { ø: "o", ß: "ss", ł: "l", đ: "d", ð: "d", þ: "th", æ: "ae", œ: "oe", ı: "i", ħ: "h", ς: "σ" };
/** How these letters are spelt where a keyboard lacks them. */
const SPELT_OUT = { ä: "ae", ö: "oe", ü: "ue", ø: "oe", å: "aa" };

function folded(text, first = {}) {
  const swap = (letters, table) => letters.replace(/./gu, (letter) => table[letter] ?? letter);
  const bare = swap(text.normalize("NFKC").toLowerCase(), first).normalize("NFKD");
  return swap(bare.replace(/[\p{M}'’]/gu, ""), UNACCENTED);
}

/** Whether `text` holds each word of a search, whatever the case and accents: "muller" and "mueller" find Müller. */
export function matches(text, search) {
  const spellings = `${folded(text)} ${folded(text, SPELT_OUT)}`;
  return folded(search)
    .split(/[\s,]+/)
    .every((word) => spellings.includes(word));
}
