// Saving a change without overwriting a colleague's.
//
// A PATCH holds only what the person changed, and in `if_unchanged` what those fields were. The gateway
// refuses it with 409 if one of them has changed since.

import { call } from "./api.js";

const MOST_TRIES = 4;
const AGAIN = " Save again to replace that with yours.";

const isObject = (value) => value?.constructor === Object;
const isConflict = (error) => error.status === 409 && error.errors?.some((one) => "current" in one);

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
      error.message += AGAIN;
      for (const one of error.errors) {
        const steps = one.field.split(".");
        steps.slice(0, -1).reduce((record, step) => record[step], known)[steps.at(-1)] = one.current;
        one.message += AGAIN;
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

/**
 * The same as `editor`, for an item of a list, which the gateway can only replace whole. Return
 * `merge(stored, values)` for use in `amend`: it gives the stored item with the person's changes.
 */
export function merger(shown) {
  const known = structuredClone(shown);
  return (stored, values) => {
    const [changed] = difference(values, shown, known);
    const disputed = Object.keys(changed).filter(
      (name) => !same(stored[name], known[name]) && !same(stored[name], changed[name]),
    );
    if (!disputed.length) return { ...stored, ...changed };
    for (const name of disputed) known[name] = stored[name];
    const said = (now) => (["string", "number"].includes(typeof now) ? `this to “${now}”` : "this");
    const message = (name) => `Someone else has changed ${said(stored[name])} in the meantime.${AGAIN}`;
    const errors = disputed.map((field) => ({ field, message: message(field) }));
    throw Object.assign(new Error(errors[0].message), { errors });
  };
}

/** Return the place of the item that passes `test`, which a colleague may have removed. */
export function placeIn(list, test) {
  const at = list.findIndex(test);
  if (at < 0) throw new Error("Someone else has changed or removed this in the meantime. Nothing was saved.");
  return at;
}

/** Return a list without `item`, wherever it stands by now. */
export function without(list, item) {
  const at = placeIn(list, (one) => same(one, item));
  return list.toSpliced(at, 1);
}
