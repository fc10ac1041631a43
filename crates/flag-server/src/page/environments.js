// The switch between environments, and one user's values in all of them.

import { field, fill, make, part, words } from "./dom.js";
import { shortValue } from "./views.js";

/** @import {Result} from "./views.js" */

/**
 * @typedef {{name: string, state: string, version: string}} Environment
 * @typedef {{environment: Environment, results: Map<string, Result>}} Column
 */

/**
 * @param {Environment[]} environments
 * @param {string} chosen
 */
export function showSwitch(environments, chosen) {
  const option = (/** @type {Environment} */ { name, state }) =>
    Object.assign(make("option", "", state === "ready" ? name : `${name} (${words(state)})`), { value: name });
  fill(part("environment"), environments.map(option));
  const wanted = chosen || (environments.at(0)?.name ?? "");
  // Setting it again would close the list under somebody who is choosing.
  if (field("environment").value !== wanted) field("environment").value = wanted;
  part("environment").hidden = environments.length === 0;
  part("compare-label").hidden = environments.length < 2;
}

/**
 * The keys of all the columns' flags, in order.
 * @param {Column[]} columns
 */
export function comparedKeys(columns) {
  return [...new Set(columns.flatMap(({ results }) => [...results.keys()]))].sort();
}

/**
 * An environment that has no flags yet differs from none, and 1.0 is 1.
 * @param {Column[]} columns
 * @param {string} key
 */
function differs(columns, key) {
  const loaded = columns.filter(({ environment }) => environment.state !== "not_ready");
  const values = loaded.map(({ results }) => results.get(key)?.value.replace(/^(-?\d+)\.0$/, "$1"));
  return new Set(values).size > 1;
}

/**
 * All that the search can find a row by.
 * @param {Column[]} columns
 * @param {string} key
 */
export function comparedText(columns, key) {
  const results = columns.flatMap(({ results }) => results.get(key) ?? []);
  const texts = results.flatMap(({ value, reason }) => [shortValue(value), words(reason)]);
  return [key, ...texts, differs(columns, key) ? "differs" : ""].join("\n").toLowerCase();
}

/** @param {Column} column @param {string} key */
function comparedCell({ environment, results }, key) {
  const result = results.get(key);
  if (!result) return make("td", "hint", environment.state === "not_ready" ? "no flags yet" : "no such flag");
  return make("td", "", make("code", "", shortValue(result.value)), make("span", "reason", words(result.reason)));
}

/**
 * @param {Column[]} columns
 * @param {string[]} keys
 */
export function comparisonTable(columns, keys) {
  const heading = (/** @type {string} */ text) => Object.assign(make("th", "hint", text), { scope: "col" });
  const body = make("tbody", "");
  for (const key of keys) {
    const mark = differs(columns, key) ? [" ", make("span", "mark state", "differs")] : [];
    const name = Object.assign(make("th", "", make("span", "key", key), ...mark), { scope: "row" });
    body.append(make("tr", "", name, ...columns.map((column) => comparedCell(column, key))));
  }
  const headings = ["Flag", ...columns.map(({ environment }) => environment.name)].map(heading);
  return make("table", "", make("thead", "", make("tr", "", ...headings)), body);
}
