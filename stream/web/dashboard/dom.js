// Helpers for elements. Whatever a publisher wrote goes in through textContent alone.

const DRAG_PX = 5;

export const byId = (id) => document.getElementById(id);

/** A `slot` in it stands for the template of that name. */
export function fromTemplate(id) {
  const element = byId(id).content.firstElementChild.cloneNode(true);
  for (const slot of element.querySelectorAll("slot")) {
    slot.replaceWith(byId(slot.name).content.cloneNode(true));
  }
  return element;
}

export function setText(parent, selector, text) {
  const element = parent.querySelector(selector);
  if (element.textContent !== text) element.textContent = text;
}

/** Write only what has changed, which spares hundreds of tiles a restyling. */
export function setData(element, values) {
  for (const [name, value] of Object.entries(values)) {
    if (element.dataset[name] !== value) element.dataset[name] = value;
  }
}

/** Make `wanted` the children, with few moves and without losing the keyboard's place. */
export function arrange(parent, wanted) {
  const focused = document.activeElement;
  const kept = new Set(wanted);
  for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const [index, element] of wanted.entries()) {
    // One that has sunk is stepped over, or all that it passed would be moved instead.
    if (element !== next && element === next?.nextElementSibling && next !== wanted[index + 1]) {
      next = element;
    }
    if (element === next) next = next.nextElementSibling;
    else parent.insertBefore(element, next);
  }
  if (focused?.isConnected && focused !== document.activeElement) {
    focused.focus({ preventScroll: true });
  }
}

/** Keeps an element for each item of a list, so that an update never replaces one under a click. */
export class KeyedList {
  #parent;
  #create;
  #elements = new Map();

  constructor(parent, create) {
    this.#parent = parent;
    this.#create = create;
  }

  show(items, keyOf, update) {
    const previous = this.#elements;
    this.#elements = new Map(
      items.map((item) => [keyOf(item), previous.get(keyOf(item)) ?? this.#create(item)]),
    );
    arrange(this.#parent, [...this.#elements.values()]);
    for (const item of items) update(this.#elements.get(keyOf(item)), item);
  }
}

/** Whether a key is meant for a field or a dialog, and not for the view. */
export const isTyping = ({ target }) =>
  target.matches("input:not([type=range]), select") || Boolean(document.querySelector("dialog"));

/** `onPress` returns `move(byPx)` for a drag to the side, and perhaps `click()` for none. */
export function onDrag(element, onPress) {
  element.onpointerdown = (press) => {
    if (press.button !== 0) return;
    const { move, click } = onPress(press);
    let isDrag = !click;
    element.setPointerCapture(press.pointerId);
    element.onpointermove = ({ clientX }) => {
      isDrag ||= Math.abs(clientX - press.clientX) > DRAG_PX;
      if (isDrag) move(clientX - press.clientX);
    };
    element.onpointerup = element.onpointercancel = ({ type }) => {
      element.onpointermove = element.onpointerup = element.onpointercancel = null;
      if (!isDrag && type === "pointerup") click();
    };
  };
}

export function onSideScroll(element, scroll) {
  element.onwheel = (event) => {
    if (Math.abs(event.deltaX) <= Math.abs(event.deltaY)) return;
    event.preventDefault();
    scroll(event.deltaX);
  };
}

export function download(name, blob) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

let toastTimer;

export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").textContent = ""), 6000);
}
