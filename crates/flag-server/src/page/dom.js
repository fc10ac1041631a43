// Finding and making elements.

/** @param {string} id */
export const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (part(id));
/** @param {string} name */
export const words = (name) => name.toLowerCase().replaceAll("_", " ");
/** @param {number} number @param {string} noun */
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
/** @param {unknown} error */
export const describe = (error) => (error instanceof Error ? error.message : String(error));

/**
 * The only way in which elements are made. A string among the children is always text.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function make(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

/**
 * Leaves alone what has not changed, so that a selection in it survives.
 * @param {Element} parent
 * @param {Node[]} children
 */
export function fill(parent, children) {
  const old = parent.childNodes;
  if (old.length !== children.length || children.some((child, n) => !child.isEqualNode(old[n]))) {
    parent.replaceChildren(...children);
  }
}

/** @param {string} id @param {string} text */
export const say = (id, text) => fill(part(id), [new Text(text)]);

/** The environment that the address names. With none, the server shows its first. */
export const chosenEnvironment = () => new URLSearchParams(location.hash.slice(1)).get("environment") ?? "";

/**
 * The part of the address after `#`, which reaches no server. It never has the user.
 * @param {string} flag
 * @param {string} search
 */
export function link(flag, search, environment = chosenEnvironment()) {
  return `#${new URLSearchParams(Object.entries({ environment, flag, search }).filter(([, value]) => value))}`;
}
