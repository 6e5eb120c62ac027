// Redrawing without disturbing the person at the screen.
//
// A view builds its content afresh after each change. `redraw` makes the elements on the screen equal
// to the new ones and discards those, so a button that is being pressed stays the same button, and
// focus, selection, scrolling and typing carry on. Three kinds of element are never discarded or
// rewritten, since a component holds them: one that is already on the screen, one that has been
// filled, and an empty <div>, which is about to be.

/** @type {WeakMap<Node, Record<string, Function>>} */
const handlers = new WeakMap();
/** @type {WeakMap<Node, Node>} A discarded element, and the one on the screen that took its content. */
const successors = new WeakMap();
/** @type {WeakMap<Node, Node>} A placeholder, and the element on the screen that it stands for. */
const placeholders = new WeakMap();
const held = new WeakSet();

/** What the person or a running action has set, and a redraw knows nothing of. */
const LEFT_ALONE = ["open", "aria-busy"];
const OPEN_SELECT = CSS.supports("selector(:open)") ? "select:open" : "select:focus";

function dispatch(event) {
  handlers.get(event.currentTarget)?.[event.type]?.(event);
}

/** Give an element these handlers, by event type, in place of those that it had. */
export function setHandlers(element, byType) {
  handlers.set(element, byType);
  for (const type of Object.keys(byType)) element.addEventListener(type, dispatch);
}

/** Return the element that shows what `element` was built to show: itself, unless a redraw discarded it. */
export const onScreen = (element) => (successors.has(element) ? onScreen(successors.get(element)) : element);

/** Return what to put into a new parent. Moving a part that is on the screen would take its focus. */
export function childFor(part) {
  if (!(part instanceof Node)) return document.createTextNode(part);
  const node = onScreen(part);
  if (!node.isConnected) return node;
  const placeholder = document.createComment("");
  placeholders.set(placeholder, node);
  held.add(node);
  return placeholder;
}

const isHeld = (node) => held.has(node) || node.nodeName === "IFRAME" || (node.nodeName === "DIV" && !node.firstChild);
const isRow = (node) => node.nodeName === "LI" || node.nodeName === "TR";

/** Only nodes of one kind can stand for each other. `data-key` tells apart those that look alike. */
function kindOf(node) {
  if (!(node instanceof Element)) return node.nodeName;
  const names = ["class", "data-key", "id", "name", "type", ...(node.nodeName === "OPTION" ? ["value"] : [])];
  const link = isRow(node) && !node.hasAttribute("data-key") && node.querySelector("a")?.getAttribute("href");
  return JSON.stringify([node.nodeName, link, names.map((name) => node.getAttribute(name))]);
}

/** Return the old node that each new one takes over: one with the same text, or else the next of its kind. */
function pair(oldNodes, newNodes) {
  const pairs = new Map();
  const kinds = Map.groupBy(oldNodes, kindOf);
  for (const [kind, fresh] of Map.groupBy(newNodes, kindOf)) {
    const old = new Set(kinds.get(kind));
    if (old.size > 1 || fresh.length > 1) {
      const byText = Map.groupBy(old, (node) => node.textContent);
      for (const node of fresh) {
        const same = byText.get(node.textContent)?.shift();
        if (old.delete(same)) pairs.set(node, same);
      }
    }
    const [changed, left] = [fresh.filter((node) => !pairs.has(node)), [...old]];
    // If rows came or went too, a guess could put another row's button under the pointer.
    if (isRow(fresh[0]) && changed.length !== left.length) continue;
    for (const [at, node] of changed.slice(0, left.length).entries()) pairs.set(node, left[at]);
  }
  return pairs;
}

/** Replace only the characters that differ, so that a selection of the others stays. */
function updateText(node, text) {
  const old = node.data;
  if (old === text) return;
  const most = Math.min(old.length, text.length);
  let [head, tail] = [0, 0];
  while (head < most && old[head] === text[head]) head++;
  while (head + tail < most && old.at(-1 - tail) === text.at(-1 - tail)) tail++;
  node.replaceData(head, old.length - head - tail, text.slice(head, text.length - tail));
}

function updateAttributes(element, fresh) {
  for (const name of new Set([...element.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (LEFT_ALONE.includes(name) || value === element.getAttribute(name)) continue;
    if (value === null) element.removeAttribute(name);
    // The content security policy forbids setting the attribute.
    else if (name === "style") element.style.cssText = value;
    else element.setAttribute(name, value);
  }
}

/** Return the property that holds a field's entry, and the entry that it was drawn with. */
function drawnEntry(field) {
  if (field.nodeName === "SELECT") return ["value", (field.querySelector("[selected]") ?? field.options[0])?.value];
  return ["checkbox", "radio"].includes(field.type) ? ["checked", field.defaultChecked] : ["value", field.defaultValue];
}

/** What the person entered stays, unless they have left the field and it is drawn with a new entry. */
function updateField(field, fresh) {
  const [[property, before], [, after]] = [drawnEntry(field), drawnEntry(fresh)];
  const entered = field[property];
  const stays = entered !== before && (after === before || field === document.activeElement);
  const wanted = stays ? entered : fresh[property];
  updateAttributes(field, fresh);
  if (field.matches(OPEN_SELECT)) return;
  updateChildren(field, [...fresh.childNodes]);
  if (field[property] !== wanted && field.type !== "file") field[property] = wanted;
}

function update(node, fresh) {
  if (!(node instanceof Element)) return updateText(node, fresh.data);
  successors.set(fresh, node);
  setHandlers(node, handlers.get(fresh) ?? {});
  if (node.matches("input, select, textarea")) return updateField(node, fresh);
  updateAttributes(node, fresh);
  updateChildren(node, [...fresh.childNodes]);
}

/** Return a new node with the elements that its placeholders stand for. */
function completed(node) {
  const comments = document.createTreeWalker(node, NodeFilter.SHOW_COMMENT);
  const found = [];
  while (comments.nextNode()) found.push(comments.currentNode);
  for (const one of found) one.parentNode?.replaceChild(placeholders.get(one) ?? one, one);
  return placeholders.get(node) ?? node;
}

function updateChildren(parent, fresh) {
  const free = (nodes) => nodes.filter((node) => !isHeld(node) && !placeholders.has(node));
  const pairs = pair(free([...parent.childNodes]), free(fresh));
  for (const [node, old] of pairs) update(old, node);
  const wanted = new Set(fresh.map((node) => pairs.get(node) ?? completed(node)));
  for (const old of [...parent.childNodes]) if (!wanted.has(old)) old.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    // Where a browser has `moveBefore`, a node keeps its state as it moves.
    else if (parent.moveBefore && parent.isConnected && node.isConnected) parent.moveBefore(node, next);
    else parent.insertBefore(node, next);
  }
}

const FOCUSABLE = "a[href], button, input, select, textarea, summary, [tabindex]";

/** Make an element's children equal to `fresh`. If the focused one goes, its neighbour gets the focus. */
export function redraw(element, fresh) {
  held.add(element);
  const focused = /** @type {HTMLElement} */ (document.activeElement);
  const place = element.contains(focused) ? [...element.querySelectorAll(FOCUSABLE)].indexOf(focused) : -1;
  updateChildren(element, fresh);
  if (place < 0 || document.activeElement === focused) return;
  const all = element.querySelectorAll(FOCUSABLE);
  (focused.isConnected ? focused : all[Math.min(place, all.length - 1)])?.focus({ preventScroll: true });
}
