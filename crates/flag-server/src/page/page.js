/**
 * @typedef {{name: string, state: string, provenance: string, age: number | null, fault: string | null}} Source
 * @typedef {{version: string, sources: Source[]}} Status
 * @typedef {{title: string, kind: string, conditions: {depth: number, text: string}[], outcome: string}} Rule
 * @typedef {{key: string, type: string, preview: string, whole: string, rules: Rule[]}} Flag
 * @typedef {{severity: string, flag: string | null, text: string, help: string}} Finding
 * @typedef {{key: string, value: string, reason: string}} Result
 * @typedef {{depth: number, passed: boolean, text: string}} Step
 * @typedef {{value: string, decidedBy: string, steps: Step[]}} Explanation
 */

/** Rows are made this many at a time, so that typing stays quick among thousands. */
const BATCH = 100;
const BASE = `${location.origin}${location.pathname.replace(/\/$/, "")}/page/`;

/** @type {Record<string, string>} */
const DECIDERS = {
  interceptor: "An override decides.",
  forced: "A forced value decides.",
  sticky_assignment: "The user's stored assignment decides.",
};

/** @type {Record<string, string>} */
const MARKS = { targeting: "rules", rollout: "rollout", experiment: "experiment" };

const state = {
  token: sessionStorage.getItem(BASE) ?? "",
  version: "",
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

/** @param {string} id */
const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
const field = (id) => /** @type {HTMLInputElement} */ (part(id));
/** @param {string} name */
const words = (name) => name.toLowerCase().replaceAll("_", " ");
/** @param {number} number @param {string} noun */
const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
/** @param {unknown} error */
const describe = (error) => (error instanceof Error ? error.message : String(error));

/**
 * The only way in which elements are made. A string among the children is always text.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
function make(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

/**
 * Leaves alone what has not changed, so that a selection in it survives.
 * @param {Element} parent
 * @param {Node[]} children
 */
function fill(parent, children) {
  const old = parent.childNodes;
  if (old.length !== children.length || children.some((child, n) => !child.isEqualNode(old[n]))) {
    parent.replaceChildren(...children);
  }
}

/** @param {string} id @param {string} text */
const say = (id, text) => fill(part(id), [new Text(text)]);

// The server.

/**
 * @param {string} route
 * @param {string} [body]
 * @returns {Promise<any>}
 */
async function ask(route, body) {
  const { token } = state;
  const response = await fetch(BASE + route, {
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
  part("main").hidden = part("refresh").hidden = true;
  part("login").hidden = false;
  field("token").focus();
}

/** @param {string} text */
function complain(text) {
  say("problem", text);
  part("problem").hidden = !text || !part("login").hidden;
}

/** Reads the statuses, and the flags if they have changed. */
async function update() {
  try {
    /** @type {Status} */
    const { version, sources } = await ask("status").catch((error) => {
      // The last state that the server gave says nothing about the present.
      if (part("login").hidden) fill(part("sources"), [make("li", "", make("b", "unreachable", "unreachable"))]);
      throw error;
    });
    fill(part("sources"), sources.map(sourceLine));
    const loaded = sources.some((source) => source.provenance !== "none");
    if (version !== state.version || loaded !== state.loaded) {
      /** @type {{flags: Flag[], findings: Finding[]}} */
      const { flags, findings } = await ask("catalog");
      Object.assign(state, { flags, loaded, findings: Map.groupBy(findings, (it) => it.flag) });
      showFindings(findings);
      part("main").hidden = part("refresh").hidden = false;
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

/**
 * JSON goes to the server as it was typed, since parsing would round a long id.
 * @param {string} text
 */
function readUser(text) {
  if (/^[{[]/.test(text)) return text;
  const user = Object.create(null);
  for (const line of text.split("\n").filter((it) => it.trim())) {
    // A colon counts only before a space, since ids such as `user:42` have one.
    const [, name, value] = /^(.*?)(?:=|:\s|:$)(.*)$/s.exec(line) ?? [];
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
function understood(user) {
  return Object.entries(JSON.parse(user)).map(([name, value]) => {
    const type = Array.isArray(value) ? "list" : typeof value === "string" ? "text" : value === null ? "missing" : typeof value;
    const isRounded = Number.isInteger(value) && !Number.isSafeInteger(value);
    const shown = isRounded ? "as typed" : JSON.stringify(value).slice(0, 200);
    return make("li", "", `${name === "targetingKey" ? "the id" : name} is ${shown} `, make("span", "hint", `(${type})`));
  });
}

let evaluations = 0;

/** Shows what the user gets, and says whether that needs no second try. */
async function evaluate() {
  const [turn, text] = [++evaluations, field("user").value.trim()];
  let [question, problem, settled] = ["", "", true];
  /** @type {Result[]} */
  let results = [];
  /** @type {Node[]} */
  let attributes = [];
  try {
    if (text) {
      const user = readUser(text);
      attributes = understood(user);
      const body = `{"context":${user}}`;
      results = await ask("evaluate", body);
      question = body;
    }
  } catch (error) {
    problem = describe(error);
    settled = error instanceof SyntaxError;
  }
  if (turn === evaluations) {
    Object.assign(state, { question, results: new Map(results.map((it) => [it.key, it])) });
    say("user-problem", problem);
    fill(part("understood"), attributes);
    showFlags();
    for (const flag of state.flags) void showAbout(flag);
  }
  return settled;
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

/**
 * The part of the address after `#`, which reaches no server. It never has the user.
 * @param {string} flag
 * @param {string} search
 */
function link(flag, search) {
  return `#${new URLSearchParams(Object.entries({ flag, search }).filter(([, value]) => value))}`;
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

/** @param {number} seconds */
function ago(seconds) {
  if (seconds < 5) return "just now";
  if (seconds < 120) return `${seconds} s ago`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min ago` : `${Math.floor(seconds / 3600)} h ago`;
}

/** @param {Source} source */
function sourceLine({ name, state, provenance, age, fault }) {
  const kept = provenance === "cache" || provenance === "fallback";
  const facts = [name, kept && `from the ${provenance}`, age !== null && `confirmed ${ago(age)}`, fault];
  return make("li", "", make("b", state, words(state)), ` ${facts.filter(Boolean).join(" · ")}`);
}

/** @param {Finding} finding */
function findingLine({ severity, text, help }) {
  return make("li", "finding", make("b", severity, severity), ` ${text}`, make("span", "hint", help));
}

/** @param {Finding[]} findings */
function showFindings(findings) {
  const errors = findings.filter((it) => it.severity === "error").length;
  part("findings").hidden = findings.length === 0;
  part("findings-count").className = errors ? "error" : "warning";
  say("findings-count", `${count(errors, "error")}, ${count(findings.length - errors, "warning")}`);
  fill(part("findings-list"), findings.map(findingLine));
}

function showFlags() {
  const terms = searchTerms();
  const found = state.flags.filter(({ key, type, preview, rules }) => {
    if (!terms.length) return true;
    const result = state.results.get(key);
    const ofRules = rules.flatMap((rule) => [MARKS[rule.kind], rule.outcome, ...rule.conditions.map((it) => it.text)]);
    const text = [key, type, preview, result?.value, words(result?.reason ?? ""), ...ofRules].join("\n").toLowerCase();
    return terms.every((term) => text.includes(term) || state.listing.get(term)?.has(key));
  });
  if (state.revealing) state.limit = Math.max(state.limit, found.findIndex((it) => it.key === state.linked) + 1);
  const [list, old] = [part("flags"), rows];
  rows = new Map(found.slice(0, state.limit).map((flag) => [flag.key, row(flag, old.get(flag.key))]));
  for (const [key, element] of old) if (!rows.has(key)) element.remove();
  [...rows.values()].forEach((element, n) => {
    if (list.children[n] !== element) list.insertBefore(element, list.children[n] ?? null);
  });

  const all = count(state.flags.length, "flag");
  say("count", terms.length ? `${found.length.toLocaleString("en")} of ${all}` : all);
  say("empty", state.flags.length ? "No flag matches." : state.loaded ? "There are no flags." : "No flags have loaded yet.");
  part("empty").hidden = found.length > 0;
  part("more").hidden = found.length <= state.limit;
  part("table").classList.toggle("has-user", state.question !== "");

  const linked = rows.get(state.linked);
  if (state.revealing && linked) {
    state.revealing = false;
    linked.open = true;
    linked.scrollIntoView({ block: "center" });
  }
}

/**
 * @param {Flag} flag
 * @param {HTMLDetailsElement} [element]
 */
function row({ key, type, preview, rules }, element) {
  if (!element) {
    const made = (element = make("details", "flag", make("summary", "row"), make("div", "about")));
    made.addEventListener("toggle", () => {
      if (made.open) state.linked = key;
      else if (state.linked === key) state.linked = "";
      writeAddress();
      state.flags.filter((it) => it.key === key).forEach(showAbout);
    });
  }
  const [result, findings] = [state.results.get(key), state.findings.get(key) ?? []];
  const worst = findings.find((it) => it.severity === "error") ?? findings.at(0);
  const marks = [...new Set(rules.map((rule) => MARKS[rule.kind]))].map((mark) => make("span", "mark", mark));
  const cells = [
    make("span", "", make("span", "key", key, worst ? make("span", worst.severity, worst.severity) : ""), ...marks),
    make("span", "type", type),
    make("code", "", preview),
  ];
  if (result) {
    const byDefault = result.reason === "STATIC" || result.reason === "DEFAULT";
    const value = result.value === "null" ? "no value" : result.value.slice(0, 200);
    cells.push(make("span", "result", make("code", byDefault ? "" : "differs", value), make("span", "reason", words(result.reason))));
  }
  fill(element.children[0], cells);
  return element;
}

/** @param {Rule} rule */
function ruleItem({ title, conditions, outcome }) {
  const list = make("ul", "conditions");
  for (const { depth, text } of conditions.length ? conditions : [{ depth: 0, text: "everyone" }]) {
    const joint = depth === 0 && list.hasChildNodes() ? "and " : "";
    list.appendChild(make("li", "", joint + text)).style.setProperty("--depth", String(depth));
  }
  return make("li", "", make("p", "hint", title), list, make("p", "outcome", `gets ${outcome}`));
}

/** @param {Flag} flag */
function rulesOf({ rules }) {
  if (!rules.length) return [];
  const list = make("ol", "rules");
  for (const rule of rules) list.append(ruleItem(rule));
  return [make("h2", "", "Rules, of which the first that fits decides"), list];
}

/** @param {Step} step */
function stepLine({ depth, passed, text }) {
  const mark = make("span", passed ? "passed" : "failed", passed ? "✓" : "✗");
  Object.assign(mark, { role: "img", ariaLabel: passed ? "passed" : "failed" });
  const line = make("li", "", mark, ` ${text}`);
  line.style.setProperty("--depth", String(depth));
  return line;
}

/** @param {Flag} flag */
async function explanation({ key, whole }) {
  if (!state.question) return [make("p", "hint", "Enter a user to see which rules apply.")];
  try {
    /** @type {Explanation} */
    const { value, decidedBy, steps } = await ask(`explain?flag=${encodeURIComponent(key)}`, state.question);
    const note = DECIDERS[decidedBy] ?? (steps.length ? "" : "No rule was tried.");
    const list = make("ol", "steps");
    for (const step of steps) list.append(stepLine(step));
    const other = value === whole || value === "null" ? [] : [make("h2", "", "This user gets"), make("pre", "", value)];
    return [...other, make("h2", "", "Why"), make("p", "hint", note), list];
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
  const findings = make("ul", "", ...(state.findings.get(flag.key) ?? []).map(findingLine));
  const why = await explanation(flag);
  if (flags === state.flags && question === state.question) {
    const share = Object.assign(make("a", "share", "Link to this flag"), { href: link(flag.key, "") });
    fill(element.children[1], [findings, ...rulesOf(flag), make("h2", "", "Default"), make("pre", "", flag.whole), ...why, share]);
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

addEventListener("hashchange", () => {
  readAddress();
  void searchLists();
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
