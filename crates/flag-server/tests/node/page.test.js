// With SCREENSHOTS set to a folder, these tests also leave pictures there.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { after, test } from "node:test";
import axe from "axe-core";
import { Key } from "selenium-webdriver";
import { chromium, waitForText } from "./browser.js";
import { sample, serve, temporaryFile } from "./rig.js";

const browser = chromium();
after(() => browser.quit());

const type = async (css, ...keys) => (await browser.findElement({ css })).sendKeys(...keys);
const click = async (css) => (await browser.findElement({ css })).click();
const press = (...keys) => browser.actions().sendKeys(...keys).perform();
const shows = (css, expected) => waitForText(browser, css, expected);

/** Fails if axe finds anything in the page as it is now, in either colour scheme. */
async function audit() {
  await browser.executeScript(axe.source);
  for (const scheme of ["dark", "light"]) {
    await look("audit", 1200, 640, scheme);
    const { violations, passes } = await browser.executeScript("return axe.run()");
    assert.deepEqual(violations.flatMap(({ id, nodes }) => nodes.map(({ target }) => `${id}: ${target}`)), [], scheme);
    assert.ok(passes.length > 10);
  }
}

async function look(name, width, height, scheme) {
  await browser.sendDevToolsCommand("Emulation.setDeviceMetricsOverride", { width, height, deviceScaleFactor: 1, mobile: false });
  await browser.sendDevToolsCommand("Emulation.setEmulatedMedia", { features: [{ name: "prefers-color-scheme", value: scheme }] });
  assert.ok(await browser.executeScript("return document.documentElement.scrollWidth <= innerWidth"), `${name} is too wide`);
  if (process.env.SCREENSHOTS) writeFileSync(`${process.env.SCREENSHOTS}/${name}.png`, await browser.takeScreenshot(), "base64");
  return browser.executeScript("return getComputedStyle(document.body).backgroundColor");
}

test("search, a user and an explanation work by keyboard", async (t) => {
  await browser.get((await serve(t, sample("growthbook"))).url);
  await shows(".key", "button-colour\ncheckout-v2\nexpress-pay\nmax-items\nsearch");
  await shows("#sources", /ready file.*confirmed/);
  await press("/", "BM25", Key.ARROW_DOWN, Key.ENTER);
  await shows("#count", "1 of 5 flags");
  await shows("pre", '{\n  "ranker": "bm25",\n  "limit": 25\n}');
  await press(Key.ENTER, Key.ARROW_UP, Key.ESCAPE);

  await type("#user", "user-123\nplan: pro\nversion=2.5.0");
  await shows("#understood li", 'the id is "user-123" (text)\nplan is "pro" (text)\nversion is "2.5.0" (text)');
  await shows(".result code", '"blue"\ntrue\ntrue\n100\n{"limit":25,"ranker":"bm25"}');
  await shows(".reason", "split\nsplit\ndefault\ntargeting match\nstatic");
  await press(Key.TAB, Key.ARROW_DOWN, Key.ARROW_DOWN, Key.ENTER);
  await shows(".steps li", /✗ rule 0 \(staff\)\n.*\n✓ rule 1 \(paid-rollout\)[^]*bucket 0\.1957/);
  await browser.executeScript("document.activeElement.blur()");
  assert.notEqual(await look("phone", 360, 900, "dark"), await look("page", 1200, 900, "light"));
  assert.deepEqual(await browser.manage().logs().get("browser"), []);
});

test("a pasted user keeps a long id, and a mistake in it is named", async (t) => {
  const { url } = await serve(t, { features: { beta: { rules: [{ condition: { id: 1 }, force: true }] } } });
  await browser.get(url);
  await shows(".key", "beta");
  await type("summary.row", Key.ENTER);
  await type("#user", '{"id": 1234567890123456789');
  await shows("#user-problem", /JSON/);
  await type("#user", "}");
  await shows(".steps li", /it is 1234567890123456789/);
  await shows(".result code", "no value");
});

test("it follows changes, keeps its place, and says when it cannot", async (t) => {
  const document = sample("growthbook");
  const { url, write, stop } = await serve(t, document);
  await browser.get(url);
  await shows("#count", "5 flags");
  await type("#user", "plan=pro");
  await type(".flag:nth-child(4) summary", Key.ENTER);
  await shows("pre", "20\n100");

  document.features["max-items"].rules[0].force = 250;
  document.features.added = { defaultValue: 1, rules: [{ condition: { id: { $regex: "(" } }, force: 2 }] };
  write(document);
  await shows("pre", "20\n250");
  await shows("#findings-count", "1 error, 0 warnings");
  await shows(":focus .key", "max-items");

  write("not flags");
  await type("#refresh", Key.ENTER);
  await shows("#refresh", "Refresh failed");
  await shows("#sources", /stale/);
  await shows("#count", "6 flags");
  await type("#findings summary", Key.ENTER);
  await look("trouble", 1200, 640, "dark");
  stop();
  await shows("#problem", /cannot be reached/);
  await shows("#sources", "unreachable");
});

test("a server that hangs is not shown as ready", async (t) => {
  const { url, stop } = await serve(t, sample("feat"));
  await browser.get(url);
  await shows("#sources b", "ready");
  stop("SIGSTOP");
  await shows("#sources b", "unreachable");
  stop("SIGCONT");
  await shows("#sources b", "ready");
});

test("rules show in plain words, can be searched, and have a link without the user", async (t) => {
  const document = sample("growthbook");
  document.savedGroups.staff.push(...Array.from({ length: 5000 }, (_, n) => `Customer-${n}`));
  const { url } = await serve(t, document);
  await browser.get(`${url}/#flag=checkout-v2`);
  await shows(".conditions li", /^id is in the group staff\nwhich has user-1, .* and 4990 more\nplan is one of pro, team\nand version is 2.4.0 or newer\nand 50% of users, chosen by id$/);
  await shows(".flag:nth-child(-n+2) .mark", "experiment\nrules\nrollout");
  await type("#user", "private-id\nplan: pro");
  await shows(".steps li", /✓ plan is one of pro, team: it is "pro"/);
  await type("#search", "plan team");
  await shows(".key", "checkout-v2\nmax-items");
  await type("#search", " customer-4999");
  await shows(".key", "checkout-v2");
  const link = `${url}/#flag=checkout-v2&search=plan+team+customer-4999`;
  assert.equal(await browser.getCurrentUrl(), link);
  await browser.get("about:blank");
  await browser.get(link);
  await shows("#count", "1 of 5 flags");
  await shows(".outcome", "gets true\ngets true");
  await type("#user", "user:1\nplan pro");
  await shows("#user-problem", /second id/);
});

test("it asks for the token, and keeps it out of URLs", async (t) => {
  await browser.get((await serve(t, sample("feat"), ["--token", "open-sesame"])).url);
  await shows("#login-hint", /only with its token/);
  await press("wrong", Key.ENTER);
  await shows("#login-hint", /not the right one/);
  await look("token", 800, 400, "light");
  await press("open-sesame", Key.ENTER);
  await shows(".key", "checkout-v2\nmax-items");
  const urls = await browser.executeScript("return [location.href, ...performance.getEntries().map((it) => it.name)].join()");
  assert.ok(urls.includes("/page/catalog") && !urls.includes("sesame"), urls);
  await browser.navigate().refresh();
  await shows(".key", "checkout-v2\nmax-items");
});

test("markup stays text, and the policy stops any other script", async (t) => {
  const markup = `</script><img src=x onerror="window.ran=1"> ../?&#%`;
  const rules = [{ id: markup, condition: { [markup]: { $regex: `(${markup}` } }, force: markup }];
  await browser.get((await serve(t, { features: { [markup]: { defaultValue: markup, rules } } })).url);
  await shows(".key", `${markup}error`);
  await type("#user", "user-1");
  await type("summary.row", Key.ENTER);
  await shows(".steps li:first-child", `✗ rule 0 (${markup})`);
  await shows("pre", JSON.stringify(markup));
  await shows(".conditions li, .outcome", `${markup} matches the pattern /(${markup}/\ngets ${JSON.stringify(markup)}`);
  await look("markup", 320, 900, "light");
  assert.deepEqual(await browser.executeScript("return [document.images.length, window.ran]"), [0, null]);
  await assert.rejects(browser.executeScript("document.body.innerHTML = '<b></b>'"), /TrustedHTML/);
});

test("5,000 flags can be searched and scrolled", async (t) => {
  const features = Object.fromEntries(Array.from({ length: 5000 }, (_, n) => [`flag-${1000 + n}`, { defaultValue: n }]));
  await browser.get((await serve(t, { features })).url);
  await shows("#count", "5,000 flags");
  await browser.executeScript("scrollTo(0, document.body.scrollHeight)");
  await shows(".flag:nth-child(150) .key", "flag-1149");
  await type("#user", "user-1");
  await type("#search", "flag-5999");
  await shows(".result code", "4999");
  await browser.executeScript("location.hash = 'flag=flag-5000'");
  await shows(".flag[open] .key", "flag-5000");
});

test("an overridden flag shows the value that everyone gets", async (t) => {
  const overrides = temporaryFile(t, "overrides.json", { "max-items": 5 });
  const { url } = await serve(t, sample("growthbook"), ["--overrides", overrides.path]);
  await browser.get(`${url}/#flag=max-items&search=overridden`);
  await shows(".key", "max-items");
  await shows(".mark", "overridden\nrules");
  await shows(".row > code", "5");
  await shows(".outcome", "would get 100");
  await shows("pre", "5\n20");
  await look("override", 1200, 640, "light");

  overrides.write({});
  await shows("#count", "0 of 5 flags");
  await browser.executeScript("location.hash = 'flag=max-items'");
  await shows(".flag[open] .mark", "rules");
  await shows(".outcome", "gets 100");
});

test("a feat flag that is switched off or archived is marked", async (t) => {
  for (const change of [{ isEnabled: false }, { archived: true }]) {
    const document = sample("feat");
    Object.assign(document.flags["max-items"], change);
    await browser.get((await serve(t, document)).url);
    await shows("#count", "2 flags");
    await type("#search", "switched");
    await shows(".key", "max-items");
    await shows(".mark", "switched off");
  }
});

const BROKEN_RULE = { condition: { id: { $regex: "(" } }, force: true };

test("the search finds flags by their findings, and a finding leads to its flag", async (t) => {
  const features = Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`flag-${100 + n}`, { defaultValue: false }]));
  features["flag-390"].rules = [BROKEN_RULE];
  features["flag-101"].rules = [{ force: true }, { condition: { plan: "pro" }, force: false }];
  await browser.get((await serve(t, { features })).url);
  await shows("#findings-count", "1 error, 1 warning");
  await type("#search", "error");
  await shows(".key", "flag-390error");
  await type("#search", Key.ESCAPE, "warning");
  await shows(".key", "flag-101warning");

  await click("#findings summary");
  for (const turn of ["first", "again"]) {
    await type('#findings a[href$="390"]', Key.ENTER);
    await shows(".flag[open] :focus .key", "flag-390error");
    assert.ok(await browser.executeScript("return document.activeElement.getBoundingClientRect().bottom < innerHeight"), turn);
    await browser.executeScript("scrollTo(0, 0)");
  }
});

test("a link wins over a search that is about to be written to the address", async (t) => {
  const features = { broken: { defaultValue: false, rules: [BROKEN_RULE] }, other: { defaultValue: false } };
  await browser.get((await serve(t, { features })).url);
  await shows("#findings-count", "1 error, 0 warnings");
  await click("#findings summary");
  // The search's timer runs after the link has changed the address, and before the page hears of that.
  await browser.executeScript(`
    const [search, realTimeout] = [document.querySelector("#search"), setTimeout];
    let timer;
    window.setTimeout = (work) => void (timer = work);
    search.value = "other";
    search.dispatchEvent(new Event("input"));
    window.setTimeout = realTimeout;
    document.querySelector("#findings a").click();
    timer();`);
  await shows(".flag[open] .key", "brokenerror");
});

test("a finding about a segment leads to the flags that use it", async (t) => {
  const document = sample("feat");
  document.segments.paying.rules[0].conditions[0].operator = "sounds_like";
  document.flags["max-items"].rules = [];
  await browser.get((await serve(t, document)).url);
  await shows("#count", "2 flags");
  await click("#findings summary");
  await click('#findings a[href$="paying"]');
  await shows(".key", /^checkout-v2\w*$/);
});

test("a prerequisite is under a tick if it is met, and under a cross if not", async (t) => {
  const { url } = await serve(t, sample("growthbook"));
  await browser.get(`${url}/#flag=express-pay`);
  await shows("#count", "5 flags");
  await type("#user", "user-1");
  await shows(".steps li:nth-child(-n+2)", /^✓ rule 0.*are met.*\n✓ /);
  await type("#user", "000");
  await shows(".steps li:nth-child(-n+2)", /^✗ rule 0.*is not met.*\n✗ /);
});

test("no type or default shows as null", async (t) => {
  await browser.get((await serve(t, sample("sentry"))).url);
  await shows(".type", "number\nboolean\nnumber");
  await shows(".row > code", "no value\nno value\nno value");
  await browser.get((await serve(t, { features: { empty: {} } })).url);
  await shows(".type, .row > code", "unknown\nno value");
});

test("a misspelt attribute gets a hint", async (t) => {
  await browser.get(`${(await serve(t, sample("growthbook"))).url}/#flag=max-items`);
  await shows("#count", "5 flags");
  await type("#user", "user-1\nPlan: pro");
  await shows("#misspellings", 'No rule reads "Plan". Did you mean "plan"?');
  await shows(".about .doubts", /tests "plan", which the user does not have; did you mean "Plan"/);
  await type("#user", Key.HOME, Key.DELETE, "p");
  await shows("#misspellings, .about .doubts li", "");
});

test("the attributes that the rules use can be added to the user", async (t) => {
  const entered = () => browser.executeScript("return document.getElementById('user').value");
  await browser.get((await serve(t, sample("feat"))).url);
  await shows("#attributes button", "key\norg.seats\nplan\nversion");
  await click("#attributes button:nth-child(2)");
  await press("50");
  await shows(".flag:nth-child(2) .result code", "100");

  // The buttons are one stop for the Tab key, and an attribute that is there is not added again.
  await type("#refresh", Key.TAB, Key.ARROW_RIGHT, Key.ENTER);
  await press("free");
  await click("#attributes button:nth-child(2)");
  await press("3");
  assert.equal(await entered(), "org.seats: 3\nplan: free");
  await shows(".flag:nth-child(2) .result code", "20");

  await type("#user", Key.chord(Key.CONTROL, "a"), '{"id": 1}');
  await shows('#attributes[aria-disabled="true"] button:first-child', "key");
  await click("#attributes button");
  assert.equal(await entered(), '{"id": 1}');
});

test("a button does not hide a feat user's other attributes, and a user object that does gets a hint", async (t) => {
  await browser.get((await serve(t, sample("feat"))).url);
  await shows("#count", "2 flags");
  await type("#user", "u2\nplan: pro");
  await click("#attributes button:last-child");
  await press("3.0.0");
  await shows("#understood li:last-child", /3\.0\.0/);
  await shows(".flag:nth-child(2) .result code", "100");
  await type("#user", "\nuser.version: 3.0.0");
  await shows("#misspellings", 'No rule reads "plan". Did you mean "user.plan"?');
  await shows("#attributes button", "org.seats\nuser.key\nuser.plan\nuser.version");
  await type("#user", Key.chord(Key.CONTROL, "a"), Key.DELETE);
  await shows("#attributes button", "key\norg.seats\nplan\nversion");
});

test("an attribute that has no value yet does not take the place of the id", async (t) => {
  await browser.get((await serve(t, sample("growthbook"))).url);
  await shows("#attributes button", "id\nplan\nversion");
  await type("#user", "user-1");
  await click("#attributes button");
  await type("#user", '\nplan: ""');
  await shows("#understood li", 'the id is "user-1" (text)\nplan is "" (text)');
  await shows(".flag:nth-child(2) .result code", "true");
  await type("#user", "\ndXNlcg=");
  await shows("#understood li:last-child", 'dXNlcg is "" (text)');
});

test("axe finds nothing in the sign-in form", async (t) => {
  await browser.get((await serve(t, sample("feat"), ["--token", "open-sesame"])).url);
  await shows("#login-hint", /only with its token/);
  await audit();
});

test("axe finds nothing where every part is shown and long enough to scroll", async (t) => {
  const document = sample("growthbook");
  const long = Array.from({ length: 60 }, (_, n) => `attribute${n}`);
  for (const name of long) document.features[`with-${name}`] = { defaultValue: long, rules: [{ condition: { [name]: { $regex: "(" } }, force: [] }] };
  const overrides = temporaryFile(t, "overrides.json", { "with-attribute0": [] });
  const { url, stop } = await serve(t, document, ["--overrides", overrides.path]);
  await browser.get(`${url}/#flag=with-attribute0`);
  await shows("#count", "65 flags");
  await click("#findings summary");
  await click(".flag:nth-child(2) summary");
  await type("#user", "user-123\nPlan: pro");
  await shows(".steps li", /✗/);
  await audit();
  stop();
  await shows("#problem", /cannot be reached/);
  await audit();
});

test("the page switches between environments, and compares one user in all of them", async (t) => {
  const edited = sample("growthbook");
  edited.features["max-items"].defaultValue = 7;
  delete edited.features.search;
  const [production, staging] = [temporaryFile(t, "a.json", sample("growthbook")), temporaryFile(t, "b.json", edited)];
  staging.write(JSON.stringify(edited).replace('"defaultValue":7', '"defaultValue":7.0'));
  const config = temporaryFile(t, "server.toml", `page_token = "operator"
    [environments]
    production = { file = "${production.path}", token = "a", attributes = { plan = "pro" } }
    "<i>staging & co" = { file = "${staging.path}", token = "b" }
    down = { format = "growthbook", url = "http://127.0.0.1:1", key = "k", token = "c" }`);
  const { url } = await serve(t, {}, ["--config", config.path]);
  await browser.get(url);
  await shows("#login-hint", /only with its token/);
  await type("#token", "operator", Key.ENTER);
  await shows("#count", "5 flags");
  await type("#environment", Key.ARROW_DOWN);
  await shows("#count", "4 flags");
  await shows("#sources", /ready <i>staging & co/);
  await browser.navigate().refresh();
  await shows("#count", "4 flags");

  await type("#user", "user-123");
  await click("#compare");
  await shows("#comparison thead th", "Flag\nproduction\n<i>staging & co\ndown");
  await shows("#comparison tr:last-child td", '{"limit":25,"ranker":"bm25"}static\nno such flag\nno flags yet');
  await audit();
  await look("comparison-narrow", 360, 640, "light");
  await look("comparison", 1200, 640, "light");
  await type("#search", "differs");
  await shows("#comparison .key", "max-items\nsearch");
  await shows("#comparison tr:first-child code", "100\n7.0");
  production.write(JSON.stringify(sample("growthbook")).replace('"force":100', '"force":7'));
  await shows("#comparison .key", "search");

  await browser.get(`${url}/#environment=gone`);
  await shows("#problem", /no such environment/);
  await shows(".key", "");
  await click("#environment option");
  await shows("#sources", /ready production/);
  await type("#user", "user-1");
  await shows("#understood li:last-child", /plan is "pro" \(set by the environment/);
});
