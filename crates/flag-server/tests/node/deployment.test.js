// The nginx block and the provider's settings, as the manual has them.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { Agent, request } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { Key } from "selenium-webdriver";
import { chromium, waitForText } from "./browser.js";
import { healthy, inCheckout, nginx, readWithPython, sample, serve, temporaryFolder, until, vendorOptions } from "./rig.js";
import { openShop } from "./shop.js";

const HOST = "flags.example";
const WITHOUT_TLS = [/ ssl http2;/, ";"];

/** The manual's one block in that language, with each `[pattern, replacement]` of `changes` made. */
function fromManual(language, changes) {
  const blocks = readFileSync(inCheckout("docs/server.md"), "utf8").split(`\`\`\`${language}\n`).slice(1);
  assert.equal(blocks.length, 1, `the manual's blocks of ${language}`);
  let block = blocks[0].split("```")[0];
  for (const [pattern, replacement] of changes) {
    assert.match(block, pattern);
    block = block.replace(pattern, replacement);
  }
  return block;
}

/** Runs the manual's block with our addresses and a new certificate. */
async function proxy(t, [first, second], moreChanges = []) {
  const [certificate, key] = ["certificate", "key"].map((name) => join(temporaryFolder(t), name));
  const subject = ["-subj", `/CN=${HOST}`, "-addext", `subjectAltName=DNS:${HOST}`];
  execFileSync("openssl", ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-out", certificate, "-keyout", key, ...subject], { stdio: "pipe" });
  const port = await nginx(t, (port) =>
    fromManual("nginx", [
      [/192\.0\.2\.1:8016/, new URL(first.url).host],
      [/192\.0\.2\.2:8016/, new URL(second.url).host],
      [/listen 443/, `listen 127.0.0.1:${port}`],
      [/ssl_certificate +\S+;/, `ssl_certificate ${certificate};`],
      [/ssl_certificate_key +\S+;/, `ssl_certificate_key ${key};`],
      ...moreChanges,
    ]),
  );
  return { port, url: `https://${HOST}:${port}/flags`, certificate: readFileSync(certificate) };
}

async function twoReplicas(t, document, options) {
  const replicas = [await serve(t, document, options), await serve(t, document, options)];
  for (const replica of replicas) await healthy(replica);
  return replicas;
}

/** A caller of the proxy. It gives the answer to a route of OFREP as soon as the head has come. */
function callerOf(t, { port, certificate }) {
  const agent = new Agent({ keepAlive: true, ca: certificate, servername: HOST });
  t.after(() => agent.destroy());
  return (method, route) =>
    new Promise((answered, failed) => {
      const target = { agent, host: "127.0.0.1", port, method, path: `/flags/ofrep/v1/${route}` };
      const body = method === "POST" ? '{"context": {"plan": "pro"}}' : undefined;
      request({ ...target, headers: { "x-api-key": "right" } }, answered).on("error", failed).end(body);
    });
}

/** Asks the single and the bulk route without pause, until `stop` gives the failures. */
function startLoad(ask) {
  const failures = [];
  let [answers, isRunning] = [0, true];
  const callers = Array.from({ length: 8 }, async (_, caller) => {
    while (isRunning) {
      try {
        const response = await ask("POST", caller % 2 ? "evaluate/flags" : "evaluate/flags/max-items");
        const body = await text(response);
        if (response.statusCode !== 200 || !body.includes('"value":100')) failures.push(response.statusCode);
      } catch (error) {
        failures.push(error.code);
      }
      answers += 1;
    }
  });
  return {
    async moreAnswers() {
      const wanted = answers + 100;
      await until("more answers", () => answers >= wanted);
    },
    async stop() {
      isRunning = false;
      await Promise.all(callers);
      return { answers, failures };
    },
  };
}

test("a rolling restart under load fails no request", async (t) => {
  let load;
  // Each new replica is asked for flags before it has any.
  const source = await vendorOptions(t, sample("growthbook"), () => load?.moreAnswers());
  const options = [...source, "--token", "right"];
  const replicas = await twoReplicas(t, {}, options);
  load = startLoad(callerOf(t, await proxy(t, replicas)));
  t.after(load.stop);
  for (const signal of ["SIGTERM", "SIGTERM", "SIGKILL"]) {
    for (const [n, { url, stop }] of replicas.entries()) {
      await load.moreAnswers();
      await stop(signal);
      await load.moreAnswers();
      replicas[n] = await serve(t, {}, [...options, "--listen", new URL(url).host]);
      await healthy(replicas[n]);
    }
  }
  const { answers, failures } = await load.stop();
  t.diagnostic(`${answers} requests`);
  assert.equal(failures.length, 0, `${failures.length} of ${answers} requests failed, with ${[...new Set(failures)]}`);
});

test("the other replica answers for one that is frozen, before Python's provider gives up", async (t) => {
  const replicas = await twoReplicas(t, sample("growthbook"), []);
  const { port } = await proxy(t, replicas, [WITHOUT_TLS]);
  replicas[0].stop("SIGSTOP");
  // nginx takes the replicas in turn, so one of two requests tries the first.
  const values = readWithPython(`http://127.0.0.1:${port}/flags/`, { targetingKey: "user-1" }, { "max-items": 0, "checkout-v2": false });
  assert.deepEqual(values, { "max-items": 20, "checkout-v2": true });
});

test("the other replica answers for one that has no room for a stream or a connection", async (t) => {
  const replica = (...options) => serve(t, sample("growthbook"), ["--token", "right", ...options]);
  const busy = createServer((_, response) => response.writeHead(503).end());
  await new Promise((listening) => busy.listen(0, "127.0.0.1", listening));
  t.after(() => busy.close());
  for (const full of [await replica("--max-streams", "0"), { url: `http://127.0.0.1:${busy.address().port}` }]) {
    const ask = callerOf(t, await proxy(t, [full, await replica()]));
    const streams = [await ask("GET", "events"), await ask("GET", "events")];
    assert.deepEqual(streams.map((it) => it.statusCode), [200, 200]);
  }
});

test("a stream that is silent lasts until its heartbeat", async (t) => {
  const ask = callerOf(t, await proxy(t, await twoReplicas(t, sample("growthbook"), ["--token", "right"])));
  let received = "";
  for await (const chunk of await ask("GET", "events")) {
    received += chunk;
    if (received.length > 3) break;
  }
  assert.equal(received, ":\n\n:\n\n");
});

test("the page evaluates a user under a host name, also where TLS is left out", async (t) => {
  const browser = chromium();
  t.after(() => browser.quit());
  const replicas = await twoReplicas(t, sample("growthbook"), ["--token", "right", "--page-token", "page"]);
  const [secure, plain] = [await proxy(t, replicas), await proxy(t, replicas, [WITHOUT_TLS])];
  for (const url of [secure.url, plain.url.replace("https", "http")]) {
    await browser.get(`${url}/`);
    await waitForText(browser, "#login-hint", /only with its token/);
    await browser.actions().sendKeys("page", Key.ENTER).perform();
    await waitForText(browser, "#count", "5 flags");
    await browser.findElement({ css: "#user" }).sendKeys("plan: pro");
    await waitForText(browser, "#user-problem, .flag:nth-child(4) .result code", "\n100");
  }
});

/** Tabs of one visitor of a shop that has the manual's script, behind the manual's block. */
async function openTabs(t, count, options, pollInterval) {
  const [{ origin, browser, read }, document] = [await openShop(t), sample("growthbook")];
  const source = await vendorOptions(t, document);
  const settings = [...source, "--interval", "0.2", "--token", "right", "--allow-origin", origin, ...options];
  const replicas = await twoReplicas(t, {}, settings);
  const script = fromManual("js", [
    [/https:\/\/flags\.example\/flags/, (await proxy(t, replicas)).url],
    [/the-browsers-token/, "right"],
    [/pollInterval: [1-9][\d_]*/, `pollInterval: ${pollInterval}`],
    [/^import (.*) from (.*);$/gm, "const $1 = await import($2);"],
  ]);
  for (let tab = 0; tab < count; tab++) {
    await browser.switchTo().newWindow("tab");
    await browser.get(origin);
    await browser.executeScript(`${script}; window.flags = OpenFeature.getClient();`);
    assert.equal(await read(), 20);
  }
  const tabs = (await browser.getAllWindowHandles()).slice(1);
  return {
    replicas,
    settings,
    /** The sum of a series over the replicas. */
    async metric(name) {
      let sum = 0;
      for (const { url } of replicas) {
        const metrics = await (await fetch(`${url}/metrics`, { headers: { "x-api-key": "right" } })).text();
        sum += Number(new RegExp(`^${name} (\\d+)$`, "m").exec(metrics)[1]);
      }
      return sum;
    },
    /** A tab that is brought to the front fetches the flags, so each tab notes by itself when a change has come. */
    async allGet(value) {
      const watch = `setInterval(() => localStorage.setItem(arguments[0], flags.getNumberValue("max-items", -1)), 50)`;
      for (const tab of tabs) {
        await browser.switchTo().window(tab);
        await browser.executeScript(watch, tab);
      }
      document.features["max-items"].defaultValue = value;
      const values = () => browser.executeScript("return arguments[0].map((tab) => localStorage.getItem(tab))", tabs);
      await until(`${value} in every tab`, async () => (await values()).every((it) => it === String(value)));
    },
  };
}

const NO_POLL_IN_TIME = 3_600_000;

test("eight tabs get a kill switch by their streams, also after a rolling restart", async (t) => {
  const { replicas, settings, metric, allGet } = await openTabs(t, 8, [], NO_POLL_IN_TIME);
  const allHaveStreams = () => until("eight streams", async () => (await metric("flag_server_streams")) === 8);
  await allHaveStreams();
  await allGet(0);
  for (const [n, { url, stop }] of replicas.entries()) {
    await stop("SIGTERM");
    replicas[n] = await serve(t, {}, [...settings, "--listen", new URL(url).host]);
    await healthy(replicas[n]);
  }
  await allHaveStreams();
  await allGet(7);
});

test("tabs past the limit on streams get a kill switch, and are counted", async (t) => {
  const { metric, allGet } = await openTabs(t, 5, ["--max-streams", "1"], 300);
  await allGet(0);
  assert.ok((await metric("flag_server_streams")) <= 2);
  assert.ok((await metric("flag_server_streams_withheld_total")) >= 3);
});
