// What a device has been told, what still waits for its home gateway, and what became of each.

import { call, mayChange, path } from "../api.js";
import { action, caveats, h, table, toast } from "../dom.js";
import { count, percent, timeAgo } from "../format.js";
import { inPlainWords } from "../wording.js";

const LISTED = 5;

const STATES = {
  pending: "Waiting for the device",
  done: "Done",
  failed: "Failed",
  replaced: "Replaced",
  expired: "Expired",
  withdrawn: "Withdrawn",
};

const COMMANDS = {
  full: ({ strides }) => `${count(strides, "stride")} in full`,
  plan: ({ plan, schedule }) =>
    plan === 0 ? "Full sampling" : plan ? `Plan ${plan}` : schedule ? "A new plan" : "Resume sparse sampling",
  record: ({ windows }) => `${count(windows, "window")} in full`,
  allocation: ({ counts }) => `Read ${counts.filter(Boolean).length} of ${count(counts.length, "sensor")}`,
  tree: () => "Wake sensors by a tree",
  measure: ({ measurements }) => (measurements ? `${count(measurements, "measurement")} a window` : "Read everything"),
  sleep: ({ omega }) => (omega ? `Sleep for ${percent(omega)} of an interval` : "Stay awake"),
};
const describe = (command) => COMMANDS[command.type](command);

const VERDICTS = { foot: "it is the foot or footwear", sensor: "it is faulty" };
const ORDERS = {
  command: ({ body }) => describe(body),
  change: ({ body }) => ("settings" in body ? "New settings" : "A new scale or curve"),
  calibration: () => "New calibration",
  verdict: ({ sensor, cause }) => `Sensor ${sensor}: ${VERDICTS[cause] ?? "take the verdict back"}`,
};

/** Say so if an answer is an order that waits for a home gateway. */
export function noteIfQueued({ state, gateway }) {
  if (state === "waiting") toast(`It waits until ${gateway} makes contact.`);
}

const outcome = ({ state, error }) => [STATES[state], error && `: ${inPlainWords(error)}`];

function orderRow(order, done) {
  const what = ORDERS[order.order.type](order.order);
  const withdraw = () => call("DELETE", path`v1/devices/${order.device}/orders/${order.id}`).finally(done);
  const waiting = h(
    "div.waiting",
    { "data-key": order.id },
    h("span", `Waiting for ${order.gateway}`),
    mayChange() && action("button", "Withdraw", withdraw),
  );
  return [what, order.state === "waiting" ? waiting : outcome(order), timeAgo(order.created)];
}

/** Every order that waits is listed, and then the latest of the rest. */
export function commandTable(device, { commands, orders }, done) {
  const waiting = orders.filter(({ state }) => state === "waiting");
  // An order that became a command is listed as that.
  const closed = orders.filter(({ state, command }) => state !== "waiting" && !command);
  const latest = [...commands, ...closed].toSorted((a, b) => Date.parse(b.created) - Date.parse(a.created));
  const row = (one) => (one.order ? orderRow(one, done) : [describe(one), outcome(one), timeAgo(one.created)]);
  const rows = [...waiting, ...latest.slice(0, LISTED)].map(row);
  return [
    caveats(device.command_problem ? [inPlainWords(device.command_problem)] : []),
    rows.length ? table(["Command", "State", "Given"], rows) : h("p.basis", "None has been given."),
  ];
}
