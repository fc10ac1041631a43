// What the page knows, and how it keeps that up to date.

import { chosenEnvironment, count, describe, field, fill, link, make, part, say } from "./dom.js";
import { comparedKeys, comparedText, comparisonTable, showSwitch } from "./environments.js";
import { imposedLine, misspellingLine, offerAttributes, readUser, understood } from "./user.js";
import { cellsOf, definitionOf, explanationOf, findingLine, linkedFindingLine, searchText, sourceLine } from "./views.js";

/** @import {Column, Environment} from "./environments.js" */
/** @import {Finding, Flag, Result, Source} from "./views.js" */

/** Rows are made this many at a time, so that typing stays quick among thousands. */
const BATCH = 100;
const BASE = `${location.origin}${location.pathname.replace(/\/$/, "")}/page/`;

const state = {
  token: sessionStorage.getItem(BASE) ?? "",
  /** It changes whenever what is shown has to be read again. */
  version: "",
  /** @type {Environment[]} A server with no configuration file has none. */
  environments: [],
  /** @type {Column[]} The user's results in each of them, while they are compared. */
  columns: [],
  /** @type {string[]} The attributes to offer while there is no user, for whom their names can differ. */
  attributes: [],
  loaded: false,
  /** @type {Flag[]} */
  flags: [],
  /** @type {Map<string | null, Finding[]>} */
  findings: new Map(),
  /** The body that asks about the user whose results are shown. Empty for nobody. */
  question: "",
  /** @type {Map<string, Result>} */
  results: new Map(),
  limit: BATCH,
  /**
   * For each word of the search, the flags that have it in a list.
   * @type {Map<string, Set<string>>}
   */
  listing: new Map(),
  /** The flag that the address names. */
  linked: "",
  /** Whether that flag has yet to be opened. */
  revealing: false,
};

/**
 * The rows that are shown. They outlive updates, and so stay open and keep the focus.
 * @type {Map<string, HTMLDetailsElement>}
 */
let rows = new Map();

// The server.

/**
 * @param {string} route
 * @param {string} [body]
 * @returns {Promise<any>}
 */
async function ask(route, body, environment = chosenEnvironment()) {
  const { token } = state;
  const choice = environment && `${route.includes("?") ? "&" : "?"}environment=${encodeURIComponent(environment)}`;
  const response = await fetch(BASE + route + choice, {
    method: body === undefined ? "GET" : "POST",
    // A proxy's own login can be using `Authorization`.
    headers: token ? { "x-api-key": token } : {},
    body,
    signal: AbortSignal.timeout(route === "status" ? 4000 : 30_000),
  }).catch(() => {
    throw new Error("the server cannot be reached");
  });
  if (response.ok) return response.json();
  if (response.status === 401 && token === state.token) askForToken();
  const refusal = await response.json().catch(() => ({}));
  throw new Error(refusal.errorDetails ?? `the server answered ${response.status}`);
}

function askForToken() {
  say("login-hint", state.token ? "That token is not the right one." : "This server shows its flags only with its token.");
  sessionStorage.removeItem(BASE);
  state.token = state.version = "";
  part("sources").replaceChildren();
  part("content").hidden = part("refresh").hidden = part("environment").hidden = true;
  part("login").hidden = false;
  field("token").focus();
}

/** @param {string} text */
function complain(text) {
  say("problem", text);
  part("problem").hidden = !text || !part("login").hidden;
}

/**
 * @param {string} environment
 * @returns {Promise<{version: string, sources: Source[], environments: Environment[]}>}
 */
async function askForStatus(environment) {
  try {
    return await ask("status", undefined, environment);
  } catch (error) {
    // The last state that the server gave says nothing about the present.
    if (part("login").hidden) fill(part("sources"), [make("li", "", make("b", "unreachable", "unreachable"))]);
    // The address can name an environment that is gone, and the switch is the way out of that.
    if (environment && describe(error) === "there is no such environment") {
      showSwitch((await ask("status", undefined, "")).environments, environment);
      part("content").hidden = true;
      state.version = "";
    }
    throw error;
  }
}

/** Reads the statuses, and the flags if they have changed. */
async function update() {
  const environment = chosenEnvironment();
  try {
    const { sources, environments, ...status } = await askForStatus(environment);
    if (environment !== chosenEnvironment()) return;
    state.environments = environments;
    showSwitch(environments, environment);
    fill(part("sources"), sources.map(sourceLine));
    const loaded = sources.some((source) => source.provenance !== "none");
    const version = JSON.stringify([environment, status.version, environments]);
    if (version !== state.version || loaded !== state.loaded) {
      /** @type {{flags: Flag[], findings: Finding[], attributes: string[]}} */
      const { flags, findings, attributes } = await ask("catalog", undefined, environment);
      if (environment !== chosenEnvironment()) return;
      Object.assign(state, { flags, attributes, loaded, findings: Map.groupBy(findings, (it) => it.flag) });
      showFindings(findings);
      part("content").hidden = part("refresh").hidden = false;
      if (await evaluate()) state.version = version;
      void searchLists();
    }
    complain("");
  } catch (error) {
    complain(`What you see can be out of date: ${describe(error)}.`);
  }
}

async function follow() {
  if (!document.hidden && part("login").hidden) await update();
  setTimeout(follow, 1000);
}

// The user.

let evaluations = 0;

/** Shows what the user gets, and says whether that needs no second try. */
async function evaluate() {
  const [turn, text] = [++evaluations, field("user").value.trim()];
  let [question, problem, settled] = ["", "", true];
  /** @type {{results: Result[], attributes: string[], misspellings: {given: string, meant: string}[], imposed: string[]}} */
  let answer = { results: [], attributes: state.attributes, misspellings: [], imposed: [] };
  /** @type {Node[]} */
  let attributes = [];
  /** @type {Column[]} */
  let columns = [];
  try {
    if (text) {
      const user = readUser(text);
      attributes = understood(user);
      const body = `{"context":${user}}`;
      answer = await ask("evaluate", body);
      columns = await compare(body);
      question = body;
    }
  } catch (error) {
    problem = describe(error);
    settled = error instanceof SyntaxError;
  }
  if (turn === evaluations) {
    Object.assign(state, { question, columns, results: byKey(answer.results) });
    say("user-problem", problem);
    fill(part("understood"), [...attributes, ...answer.imposed.map(imposedLine)]);
    offerAttributes(answer.attributes);
    fill(part("misspellings"), answer.misspellings.map(misspellingLine));
    showFlags();
    for (const flag of state.flags) void showAbout(flag);
  }
  return settled;
}

/** @param {Result[]} results */
const byKey = (results) => new Map(results.map((it) => [it.key, it]));

/**
 * The answers to `question` in every environment, if they are to be compared.
 * @param {string} question
 * @returns {Promise<Column[]>}
 */
function compare(question) {
  const wanted = field("compare").checked && state.environments.length > 1 ? state.environments : [];
  const column = async (/** @type {Environment} */ environment) => {
    const { results } = await ask("evaluate", question, environment.name);
    return { environment, results: byKey(results) };
  };
  return Promise.all(wanted.map(column));
}

// Searching and links.

const searchTerms = () => field("search").value.toLowerCase().split(/\s+/).filter(Boolean);

/** The rules show only the start of a long list, so the server looks through the rest. */
async function searchLists() {
  const terms = searchTerms().join(" ");
  /** @type {[string, string[]][]} */
  const found = terms ? await ask("search", terms).catch(() => []) : [];
  if (terms !== searchTerms().join(" ")) return;
  state.listing = new Map(found.map(([term, keys]) => [term, new Set(keys)]));
  showFlags();
}

function writeAddress() {
  history.replaceState(null, "", link(state.linked, field("search").value));
}

function readAddress() {
  const named = new URLSearchParams(location.hash.slice(1));
  field("search").value = named.get("search") ?? "";
  state.linked = named.get("flag") ?? "";
  state.revealing = state.linked !== "";
}

// Drawing.

/** @param {Finding[]} findings */
function showFindings(findings) {
  const errors = findings.filter((it) => it.severity === "error").length;
  part("findings").hidden = findings.length === 0;
  part("findings-count").className = errors ? "error" : "warning";
  say("findings-count", `${count(errors, "error")}, ${count(findings.length - errors, "warning")}`);
  fill(part("findings-list"), findings.map(linkedFindingLine));
}

/** @param {Flag} flag */
const findingsOf = ({ key }) => state.findings.get(key) ?? [];

/** @param {number} found @param {number} total */
function showCount(found, total) {
  const all = count(total, "flag");
  say("count", searchTerms().length ? `${found.toLocaleString("en")} of ${all}` : all);
  part("more").hidden = found <= state.limit;
}

function showComparison() {
  const [{ columns }, terms] = [state, searchTerms()];
  const keys = comparedKeys(columns);
  const found = keys.filter((key) => terms.every((term) => comparedText(columns, key).includes(term)));
  fill(part("comparison"), [comparisonTable(columns, found.slice(0, state.limit))]);
  showCount(found.length, keys.length);
}

function showFlags() {
  const isComparing = state.columns.length > 0;
  part("table").hidden = isComparing;
  part("comparison").hidden = !isComparing;
  if (isComparing) return showComparison();
  const terms = searchTerms();
  const found = state.flags.filter((flag) => {
    if (!terms.length) return true;
    const text = searchText(flag, findingsOf(flag), state.results.get(flag.key));
    return terms.every((term) => text.includes(term) || state.listing.get(term)?.has(flag.key));
  });
  if (state.revealing) state.limit = Math.max(state.limit, found.findIndex((it) => it.key === state.linked) + 1);
  const [list, old] = [part("flags"), rows];
  rows = new Map(found.slice(0, state.limit).map((flag) => [flag.key, row(flag, old.get(flag.key))]));
  for (const [key, element] of old) if (!rows.has(key)) element.remove();
  [...rows.values()].forEach((element, n) => {
    if (list.children[n] !== element) list.insertBefore(element, list.children[n] ?? null);
  });

  showCount(found.length, state.flags.length);
  say("empty", state.flags.length ? "No flag matches." : state.loaded ? "There are no flags." : "No flags have loaded yet.");
  part("empty").hidden = found.length > 0;
  part("table").classList.toggle("has-user", state.question !== "");

  const linked = rows.get(state.linked);
  if (state.revealing && linked) {
    state.revealing = false;
    linked.open = true;
    linked.scrollIntoView({ block: "center" });
    if (!document.activeElement?.matches("input, textarea")) linked.querySelector("summary")?.focus({ preventScroll: true });
  }
}

/**
 * @param {Flag} flag
 * @param {HTMLDetailsElement} [element]
 */
function row(flag, element) {
  const { key } = flag;
  if (!element) {
    const made = (element = make("details", "flag", make("summary", "row"), make("div", "about")));
    made.addEventListener("toggle", () => {
      if (made.open) state.linked = key;
      else if (state.linked === key) state.linked = "";
      writeAddress();
      state.flags.filter((it) => it.key === key).forEach(showAbout);
    });
  }
  fill(element.children[0], cellsOf(flag, findingsOf(flag), state.results.get(key)));
  return element;
}

/** @param {Flag} flag */
async function explanation(flag) {
  if (!state.question) return [make("p", "hint", "Enter a user to see which rules apply.")];
  try {
    return explanationOf(flag, await ask(`explain?flag=${encodeURIComponent(flag.key)}`, state.question));
  } catch (error) {
    return [make("p", "error", `There is no explanation: ${describe(error)}.`)];
  }
}

/**
 * Fills a row if it is open.
 * @param {Flag} flag
 */
async function showAbout(flag) {
  const [element, { flags, question }] = [rows.get(flag.key), state];
  if (!element?.open) return;
  const findings = make("ul", "", ...findingsOf(flag).map((it) => findingLine(it, it.text)));
  const why = await explanation(flag);
  if (flags === state.flags && question === state.question) {
    const share = Object.assign(make("a", "share", "Link to this flag"), { href: link(flag.key, "") });
    fill(element.children[1], [findings, ...definitionOf(flag), ...why, share]);
  }
}

// Input.

let typing = 0;
part("user").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(evaluate, 150);
});

let searching = 0;
part("search").addEventListener("input", () => {
  state.limit = BATCH;
  showFlags();
  clearTimeout(searching);
  searching = setTimeout(() => {
    writeAddress();
    void searchLists();
  }, 150);
});

function followAddress() {
  readAddress();
  void searchLists();
  if (part("login").hidden) void update();
}

part("environment").addEventListener("change", () => {
  location.hash = link(state.linked, field("search").value, field("environment").value);
});
part("compare").addEventListener("change", evaluate);

addEventListener("hashchange", ({ newURL }) => {
  // This event comes a moment after the change, and the page can have written over the address meanwhile.
  history.replaceState(null, "", newURL);
  followAddress();
});
// A link to the present address changes nothing, although its flag can be out of sight by now.
part("findings-list").addEventListener("click", ({ target }) => {
  if (target instanceof HTMLAnchorElement && target.href === location.href) followAddress();
});

function showMore() {
  state.limit += BATCH;
  showFlags();
}

part("more").addEventListener("click", showMore);
new IntersectionObserver((entries) => entries.some((it) => it.isIntersecting) && showMore(), { rootMargin: "600px" }).observe(part("more"));

part("refresh").addEventListener("click", async () => {
  const button = part("refresh");
  button.ariaBusy = "true";
  const outcome = await ask("refresh", "").then(() => "Refreshed", () => "Refresh failed");
  await update();
  button.ariaBusy = "false";
  say("refresh", outcome);
  setTimeout(() => say("refresh", "Refresh"), 2000);
});

part("login").addEventListener("submit", (event) => {
  event.preventDefault();
  // A header can hold nothing else, and so neither can the token.
  state.token = field("token").value.trim().replace(/[^ -~]/g, "?");
  sessionStorage.setItem(BASE, state.token);
  field("token").value = "";
  part("login").hidden = true;
  void update();
});

document.addEventListener("keydown", (event) => {
  const { target } = event;
  if (!(target instanceof HTMLElement) || event.ctrlKey || event.metaKey || event.altKey) return;
  const from = target.matches("summary.row") ? target.parentElement : null;
  /** @type {Record<string, Element | null | undefined>} */
  const moves = {
    "/": target.matches("input, textarea") ? null : part("search"),
    ArrowDown: (target.id === "search" ? part("flags").firstElementChild : from?.nextElementSibling)?.firstElementChild,
    ArrowUp: from && (from.previousElementSibling?.firstElementChild ?? part("search")),
  };
  const next = moves[event.key];
  if (next instanceof HTMLElement) {
    event.preventDefault();
    next.focus();
  }
});

readAddress();
void follow();
