// Building and updating elements. Text only ever enters the page as text nodes and attributes.

export const $ = (selector, within = document) => within.querySelector(selector);

/** `h("p.note", {title}, ...children)`. An attribute that is null or false is left out. */
export function h(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = ["svg", "path"].includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) node.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(key.slice(2), value);
    else setAttribute(node, key, value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setAttribute(node, name, value) {
  if (value == null || value === false) node.removeAttribute(name);
  else if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
}

export function show(node, shown) {
  setAttribute(node, "hidden", !shown && "");
}

/** Make `nodes` the children of `parent`, moving as few as possible. */
export function arrange(parent, nodes) {
  const wanted = new Set(nodes);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const node of nodes) {
    if (node === next) next = next.nextElementSibling;
    else parent.insertBefore(node, next);
  }
}

/** Moving an element drops the keyboard's focus; this puts it back. */
export function keepingFocus(change) {
  const focused = document.activeElement;
  change();
  if (document.activeElement === document.body && focused.isConnected) {
    focused.focus({ preventScroll: true });
  }
}

/** Keeps a part per key, so that an update leaves buttons and open details as they are. */
export class Parts {
  #parts = new Map();

  /** `create(item)` returns an object with a `node` and an `update(item, ...context)`. */
  constructor(keyOf, create) {
    Object.assign(this, { keyOf, create });
  }

  get(key) {
    return this.#parts.get(key);
  }

  /** The node of each item, up to date. */
  update(items, ...context) {
    const before = this.#parts;
    this.#parts = new Map();
    return items.map((item) => {
      const key = this.keyOf(item);
      const part = before.get(key) ?? this.create(item);
      this.#parts.set(key, part);
      part.update(item, ...context);
      return part.node;
    });
  }
}

let toastTimer;

export function toast(text) {
  setText($("#toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText($("#toast"), ""), 6000);
}
