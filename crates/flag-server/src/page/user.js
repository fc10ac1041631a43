// The box for the user: reading what is typed there, and helping to type it.

import { field, fill, make, part } from "./dom.js";

/** A colon counts only before a space, since ids such as `user:42` have one. */
const ATTRIBUTE_LINE = /^(.*?)(?:=|:\s|:$)(.*)$/s;

/** @param {string} text */
const isJson = (text) => /^\s*[{[]/.test(text);

/**
 * JSON goes to the server as it was typed, since parsing would round a long id.
 * @param {string} text
 */
export function readUser(text) {
  if (isJson(text)) return text;
  const user = Object.create(null);
  for (const line of text.split("\n").filter((it) => it.trim())) {
    const [, name, value] = ATTRIBUTE_LINE.exec(line) ?? [];
    // The line that a button has just added must not hide the id.
    if (value?.trim() === "" && line.trimEnd().endsWith(":")) continue;
    if (name !== undefined) setAttribute(user, name.trim(), typed(value.trim()));
    else if ("targetingKey" in user) throw new SyntaxError(`"${line.trim()}" would be a second id. Write an attribute as name: value.`);
    else user.targetingKey = line.trim();
  }
  return JSON.stringify(user);
}

/**
 * A value is JSON if nothing is lost, so `1.10` and a long id stay text.
 * @param {string} text
 * @returns {unknown}
 */
function typed(text) {
  try {
    const value = JSON.parse(text);
    return typeof value === "number" && String(value) !== text ? text : value;
  } catch {
    return text;
  }
}

/**
 * Some vendors read a dot as nesting, and others as part of the name.
 * @param {Record<string, any>} user
 * @param {string} name
 * @param {unknown} value
 */
function setAttribute(user, name, value) {
  const path = name.split(".");
  let parent = user;
  for (const step of path.slice(0, -1)) {
    parent = parent[step] = Object.assign(Object.create(null), typeof parent[step] === "object" ? parent[step] : null);
  }
  parent[path[path.length - 1]] = user[name] = value;
}

/**
 * Says how each attribute was read.
 * @param {string} user
 */
export function understood(user) {
  return Object.entries(JSON.parse(user)).map(([name, value]) => {
    const type = Array.isArray(value) ? "list" : typeof value === "string" ? "text" : value === null ? "missing" : typeof value;
    const isRounded = Number.isInteger(value) && !Number.isSafeInteger(value);
    const shown = isRounded ? "as typed" : JSON.stringify(value).slice(0, 200);
    return make("li", "", `${name === "targetingKey" ? "the id" : name} is ${shown} `, make("span", "hint", `(${type})`));
  });
}

/** @param {string} attribute such as `region is "eu"` */
export function imposedLine(attribute) {
  return make("li", "", `${attribute} `, make("span", "hint", "(set by the environment, which wins)"));
}

/** @param {{given: string, meant: string}} misspelling */
export function misspellingLine({ given, meant }) {
  return make("li", "warning", `No rule reads ${JSON.stringify(given)}. Did you mean ${JSON.stringify(meant)}?`);
}

/**
 * Shows a button for each attribute. Together they are one stop for the Tab key.
 * @param {string[]} names
 */
export function offerAttributes(names) {
  part("offer").hidden = names.length === 0;
  const shown = Array.from(part("attributes").children, (button) => button.textContent);
  if (JSON.stringify(shown) === JSON.stringify(names)) return;
  const buttons = names.map((name, n) => Object.assign(make("button", "", name), { tabIndex: n === 0 ? 0 : -1 }));
  fill(part("attributes"), buttons);
}

/**
 * Selects the attribute's value, on a new line if the user does not have it yet.
 * @param {string} name
 */
function enterAttribute(name) {
  const box = field("user");
  const lines = box.value.trim() ? box.value.trimEnd().split("\n") : [];
  let index = lines.findIndex((line) => ATTRIBUTE_LINE.exec(line)?.[1].trim() === name);
  if (index === -1) {
    index = lines.push(`${name}: `) - 1;
    box.value = lines.join("\n");
    box.dispatchEvent(new Event("input"));
  }
  const value = ATTRIBUTE_LINE.exec(lines[index])?.[2].trimStart() ?? "";
  const end = lines.slice(0, index + 1).join("\n").length;
  box.focus();
  box.setSelectionRange(end - value.length, end);
}

// A line would break JSON, and rewriting the JSON would round a long id.
part("user").addEventListener("input", () => {
  part("attributes").ariaDisabled = String(isJson(field("user").value));
});

part("attributes").addEventListener("click", ({ target }) => {
  if (target instanceof HTMLButtonElement && !isJson(field("user").value)) enterAttribute(target.textContent);
});

part("attributes").addEventListener("keydown", (event) => {
  const { target } = event;
  if (!(target instanceof HTMLButtonElement) || event.ctrlKey || event.metaKey || event.altKey) return;
  /** @type {Record<string, Element | null>} */
  const moves = {
    ArrowLeft: target.previousElementSibling,
    ArrowRight: target.nextElementSibling,
    Home: part("attributes").firstElementChild,
    End: part("attributes").lastElementChild,
  };
  const next = moves[event.key];
  if (next instanceof HTMLButtonElement) {
    event.preventDefault();
    next.focus();
  }
});

part("attributes").addEventListener("focusin", ({ target }) => {
  for (const button of part("attributes").querySelectorAll("button")) button.tabIndex = button === target ? 0 : -1;
});
