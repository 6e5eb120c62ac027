// Saving a change without overwriting a colleague's.
//
// A PATCH holds only what the person changed, and in `if_unchanged` what those fields were. The gateway
// refuses it with 409 if one of them has changed since.

import { call } from "./api.js";

const MOST_TRIES = 4;

const isObject = (value) => value?.constructor === Object;
const isConflict = (error) => error.status === 409 && error.errors.some((one) => "current" in one);

/** Whether two JSON values are equal. */
export function same(one, other) {
  if (!(one instanceof Object && other instanceof Object)) return (one ?? null) === (other ?? null);
  return Object.keys({ ...one, ...other }).every((key) => same(one[key], other[key]));
}

/** Return the `values` that differ from `shown`, and what `known` has in their place. */
function difference(values, shown, known) {
  const [changed, before] = [{}, {}];
  for (const [name, value] of Object.entries(values)) {
    if (name === "settings" && isObject(value)) {
      // The gateway changes a device's settings one by one. Any other field it replaces whole.
      const inner = difference(value, shown[name], known[name]);
      if (Object.keys(inner[0]).length) [changed[name], before[name]] = inner;
    } else if (!same(value, shown[name])) {
      changed[name] = value;
      before[name] = known[name] ?? null;
    }
  }
  return [changed, before];
}

/**
 * Return `save(values)` for a form that was opened on `shown`, the record at `route`.
 * After a conflict, which the form shows, saving again replaces the colleague's value.
 */
export function editor(route, shown, method = "PATCH") {
  const known = structuredClone(shown);
  return async (values) => {
    const [changed, if_unchanged] = difference(values, shown, known);
    if (!Object.keys(changed).length) return shown;
    try {
      return await call(method, route, { ...changed, if_unchanged });
    } catch (error) {
      if (!isConflict(error)) throw error;
      for (const one of error.errors) {
        const steps = one.field.split(".");
        steps.slice(0, -1).reduce((record, step) => record[step], known)[steps.at(-1)] = one.current;
        one.message += " Save again to replace that with yours.";
      }
      throw error;
    }
  };
}

/** Save what `change(stored)` makes of the record as it is now, such as its list with one item more. */
export async function amend(route, change) {
  for (let tries = 1; ; tries++) {
    const stored = await call("GET", route);
    const values = change(stored);
    try {
      return await editor(route, stored)(values);
    } catch (error) {
      if (!isConflict(error) || tries === MOST_TRIES) throw error;
    }
  }
}

/** Return a list without `item`, wherever it stands by now. */
export function without(list, item) {
  const at = list.findIndex((one) => same(one, item));
  if (at < 0) throw new Error("Someone else has just changed or removed this. Look at it again.");
  return list.toSpliced(at, 1);
}
