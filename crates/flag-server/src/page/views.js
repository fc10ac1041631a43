// How sources, findings, flags and explanations look.

import { link, make, words } from "./dom.js";

/**
 * @typedef {{name: string, state: string, provenance: string, age: number | null, fault: string | null}} Source
 * @typedef {{title: string, kind: string, conditions: {depth: number, text: string}[], outcome: string}} Rule
 * @typedef {{key: string, type: string, preview: string, whole: string, rules: Rule[], isOff: boolean, override: string | null}} Flag
 * @typedef {{severity: string, flag: string | null, group: string | null, text: string, help: string}} Finding
 * @typedef {{key: string, value: string, reason: string}} Result
 * @typedef {{depth: number, passed: boolean, text: string}} Step
 * @typedef {{value: string, decidedBy: string, steps: Step[], hints: string[]}} Explanation
 */

/** @type {Record<string, string>} */
const DECIDERS = {
  interceptor: "An override decides.",
  forced: "A forced value decides.",
  sticky_assignment: "The user's stored assignment decides.",
};

/** @type {Record<string, string>} */
const MARKS = { targeting: "rules", rollout: "rollout", experiment: "experiment" };

/** @param {string} value */
export const shortValue = (value) => (value === "null" ? "no value" : value.slice(0, 200));
/** @param {Flag} flag */
const typeOf = ({ type }) => (type === "null" ? "unknown" : type);

/** @param {number} seconds */
function ago(seconds) {
  if (seconds < 5) return "just now";
  if (seconds < 120) return `${seconds} s ago`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min ago` : `${Math.floor(seconds / 3600)} h ago`;
}

/** @param {Source} source */
export function sourceLine({ name, state, provenance, age, fault }) {
  const kept = provenance === "cache" || provenance === "fallback";
  const facts = [name, kept && `from the ${provenance}`, age !== null && `confirmed ${ago(age)}`, fault];
  return make("li", "", make("b", state, words(state)), ` ${facts.filter(Boolean).join(" · ")}`);
}

/**
 * @param {Finding} finding
 * @param {Node | string} text
 */
export function findingLine({ severity, help }, text) {
  return make("li", "finding", make("b", severity, severity), " ", text, make("span", "hint", help));
}

/**
 * A finding that leads to its flag, or to the flags whose rules name its group.
 * @param {Finding} finding
 */
export function linkedFindingLine(finding) {
  const { flag, group, text } = finding;
  if (!flag && !group) return findingLine(finding, text);
  return findingLine(finding, Object.assign(make("a", "", text), { href: link(flag ?? "", group ?? "") }));
}

/**
 * What keeps the flag's rules from deciding.
 * @param {Flag} flag
 */
function statesOf({ override, isOff }) {
  const states = [];
  if (override !== null) states.push("overridden");
  if (isOff) states.push("switched off");
  return states;
}

/** @param {Flag} flag */
function kindsOfRules({ rules, isOff }) {
  return isOff ? [] : [...new Set(rules.map((rule) => MARKS[rule.kind]))];
}

/**
 * All that the search can find a flag by.
 * @param {Flag} flag
 * @param {Finding[]} findings
 * @param {Result} [result]
 */
export function searchText(flag, findings, result) {
  const values = [flag.preview, flag.override, result?.value].flatMap((value) => (value === "null" ? ["null", "no value"] : value));
  const ofRules = flag.rules.flatMap((rule) => [rule.outcome, ...rule.conditions.map((it) => it.text)]);
  const ofFindings = findings.flatMap((it) => [it.severity, it.text]);
  const marks = [...statesOf(flag), ...kindsOfRules(flag)];
  return [flag.key, typeOf(flag), ...values, words(result?.reason ?? ""), ...marks, ...ofRules, ...ofFindings].join("\n").toLowerCase();
}

/**
 * The cells of a flag's row.
 * @param {Flag} flag
 * @param {Finding[]} findings
 * @param {Result} [result]
 */
export function cellsOf(flag, findings, result) {
  const worst = findings.find((it) => it.severity === "error") ?? findings.at(0);
  const key = make("span", "key", flag.key, worst ? make("span", worst.severity, worst.severity) : "");
  const states = statesOf(flag).map((mark) => make("span", "mark state", mark));
  const kinds = kindsOfRules(flag).map((mark) => make("span", "mark", mark));
  const cells = [
    make("span", "name", key, ...states, ...kinds),
    make("span", "type", typeOf(flag)),
    make("code", flag.override === null ? "" : "warning", shortValue(flag.override ?? flag.preview)),
  ];
  if (result) {
    const byDefault = result.reason === "STATIC" || result.reason === "DEFAULT";
    const value = make("code", byDefault ? "" : "differs", shortValue(result.value));
    cells.push(make("span", "result", value, make("span", "reason", words(result.reason))));
  }
  return cells;
}

/**
 * A whole value under a heading. A long one scrolls, so the keyboard must be able to reach it.
 * @param {string} heading
 * @param {string} value
 */
function valueBlock(heading, value) {
  const block = make("pre", "", value === "null" ? "no value" : value);
  if (value.length > 200 || value.split("\n").length > 10) block.tabIndex = 0;
  return [make("h2", "", heading), block];
}

/**
 * @param {Rule} rule
 * @param {string} verb
 */
function ruleItem({ title, conditions, outcome }, verb) {
  const list = make("ul", "conditions");
  for (const { depth, text } of conditions.length ? conditions : [{ depth: 0, text: "everyone" }]) {
    const joint = depth === 0 && list.hasChildNodes() ? "and " : "";
    list.appendChild(make("li", "", joint + text)).style.setProperty("--depth", String(depth));
  }
  return make("li", "", make("p", "hint", title), list, make("p", "outcome", `${verb} ${outcome}`));
}

/**
 * A flag's override, rules and default.
 * @param {Flag} flag
 */
export function definitionOf({ override, rules, whole }) {
  /** @type {Node[]} */
  const parts = override === null ? [] : valueBlock("An override gives this, whatever the rules say", override);
  if (rules.length) {
    const list = make("ol", "rules");
    for (const rule of rules) list.append(ruleItem(rule, override === null ? "gets" : "would get"));
    parts.push(make("h2", "", override === null ? "Rules, of which the first that fits decides" : "Rules, which the override skips"), list);
  }
  return [...parts, ...valueBlock("Default", whole)];
}

/** @param {Step} step */
function stepLine({ depth, passed, text }) {
  const mark = make("span", passed ? "passed" : "failed", passed ? "✓" : "✗");
  Object.assign(mark, { role: "img", ariaLabel: passed ? "passed" : "failed" });
  const line = make("li", "", mark, ` ${text}`);
  line.style.setProperty("--depth", String(depth));
  return line;
}

/**
 * @param {Flag} flag
 * @param {Explanation} explanation
 */
export function explanationOf({ whole, override }, { value, decidedBy, steps, hints }) {
  const isShown = value === whole || value === override || value === "null";
  const note = DECIDERS[decidedBy] ?? (steps.length ? "" : "No rule was tried.");
  const [list, doubts] = [make("ol", "steps"), make("ul", "doubts")];
  for (const step of steps) list.append(stepLine(step));
  for (const hint of hints) doubts.append(make("li", "warning", hint));
  return [...(isShown ? [] : valueBlock("This user gets", value)), make("h2", "", "Why"), make("p", "hint", note), list, doubts];
}
