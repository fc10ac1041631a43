import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { test } from "node:test";
import { OFREPProvider } from "@openfeature/ofrep-provider";
import { OpenFeature } from "@openfeature/server-sdk";
import { chromium, evaluate, nginx, sample, serve } from "./rig.js";

async function client(name, baseUrl, token) {
  await OpenFeature.setProviderAndWait(name, new OFREPProvider({ baseUrl, headers: [["Authorization", `Bearer ${token}`]] }));
  return OpenFeature.getClient(name);
}

for (const vendor of ["growthbook", "featurehub", "sentry", "feat"]) {
  test(`the server provider reads ${vendor}'s flags`, async (t) => {
    const { url } = await serve(t, sample(vendor), [], { FLAGCTL_TOKEN: "right" });
    const [flags, pro] = [await client(vendor, url, "right"), { targetingKey: "user-123", plan: "pro" }];
    const { value, reason } = await flags.getNumberDetails("max-items", 0, pro);
    assert.deepEqual([value, reason], [100, "TARGETING_MATCH"]);
    assert.equal(await flags.getNumberValue("max-items", 0), 20);
    assert.equal((await flags.getBooleanDetails("absent", true, pro)).errorCode, "FLAG_NOT_FOUND");
    assert.equal((await flags.getStringDetails("max-items", "", pro)).errorCode, "TYPE_MISMATCH");
    if (vendor === "growthbook" || vendor === "featurehub") {
      assert.deepEqual(await flags.getObjectValue("search", {}, pro), { ranker: "bm25", limit: 25 });
    }
    assert.equal(await (await client(`${vendor}, refused`, url, "wrong")).getNumberValue("max-items", 7, pro), 7);
  });
}

/** A web site with the provider's modules, open in a browser. */
async function openShop(t) {
  const modules = {
    "@openfeature/core": "core/dist/esm/index.js",
    "@openfeature/web-sdk": "web-sdk/dist/esm/index.js",
    "@openfeature/ofrep-core": "ofrep-web-provider/node_modules/@openfeature/ofrep-core/index.esm.js",
    "@openfeature/ofrep-web-provider": "ofrep-web-provider/index.esm.js",
  };
  const imports = Object.fromEntries(Object.keys(modules).map((name) => [name, `/${name}`]));
  const shop = createServer(({ url }, response) => {
    const file = modules[url.slice(1)];
    response.setHeader("content-type", file ? "text/javascript" : "text/html");
    response.end(file ? readFileSync(`node_modules/@openfeature/${file}`) : `<script type="importmap">${JSON.stringify({ imports })}</script>`);
  });
  await new Promise((listening) => shop.listen(0, "127.0.0.1", listening));
  const [origin, browser] = [`http://127.0.0.1:${shop.address().port}`, chromium()];
  t.after(() => browser.quit().finally(() => shop.close()));
  await browser.get(origin);
  const connect = (url, user = {}) =>
    browser.executeScript(
      `const { OpenFeature } = await import("@openfeature/web-sdk");
       const { OFREPWebProvider } = await import("@openfeature/ofrep-web-provider");
       const options = { baseUrl: arguments[0], headers: [["X-API-Key", "right"]], pollInterval: 0 };
       await OpenFeature.setProviderAndWait(arguments[0], new OFREPWebProvider(options), arguments[1]);
       window.flags = OpenFeature.getClient(arguments[0]);`,
      url,
      user,
    );
  return { origin, browser, connect, read: () => browser.executeScript(`return flags.getNumberValue("max-items", 0)`) };
}

test("the providers for Python, Node and the browser read every sample flag", async (t) => {
  const { origin, browser, connect } = await openShop(t);
  const user = { targetingKey: "user-123", plan: "pro", version: "2.5.0", environment: "production" };
  for (const vendor of ["growthbook", "featurehub", "sentry", "feat"]) {
    const { url } = await serve(t, sample(vendor), ["--allow-origin", origin]);
    const expected = Object.fromEntries(evaluate(vendor, user).map(([key, it]) => [key, /^{/.test(it) ? JSON.parse(it) : it]));
    const other = (value) => ({ boolean: !value, number: value - 1, string: "other", object: {} })[typeof value];
    const defaults = Object.fromEntries(Object.entries(expected).map(([key, value]) => [key, other(value)]));

    const script = ["tests/python/read_flags.py", url, JSON.stringify(user), JSON.stringify(defaults)];
    const python = execFileSync(process.env.PYTHON ?? "python3", script, { env: { PATH: process.env.PATH } });
    assert.deepEqual(JSON.parse(python), expected, `Python, ${vendor}`);

    const node = await client(`every flag of ${vendor}`, `${url}/`, "none");
    await connect(url, user);
    for (const [key, fallback] of Object.entries(defaults)) {
      const getter = `get${(typeof fallback).replace(/./, (first) => first.toUpperCase())}Value`;
      assert.deepEqual(await node[getter](key, fallback, user), expected[key], `Node, ${key}`);
      assert.deepEqual(await browser.executeScript(`return flags.${getter}(...arguments)`, key, fallback), expected[key], `the browser, ${key}`);
    }
  }
});

test("behind nginx and a prefix, a change arrives although the refetch goes to a replica that lags", async (t) => {
  const [{ origin, browser, connect, read }, document] = [await openShop(t), sample("growthbook")];
  const vendor = createServer((_, response) => response.end(JSON.stringify(document)));
  await new Promise((listening) => vendor.listen(0, "127.0.0.1", listening));
  t.after(() => vendor.close());
  const source = ["--format", "growthbook", "--key", "k", "--url", `http://127.0.0.1:${vendor.address().port}`];
  const replica = (interval) => serve(t, {}, [...source, "--interval", interval, "--token", "right", "--allow-origin", origin]);
  const [quick, slow] = [await replica("0.2"), await replica("3600")];
  for (const { url } of [quick, slow]) await browser.wait(async () => (await fetch(`${url}/health`)).ok, 20_000);
  const proxy = await nginx(t, (port) => `server {
    listen 127.0.0.1:${port};
    proxy_http_version 1.1;
    proxy_set_header X-Forwarded-Prefix /flags;
    location /flags/ofrep/v1/events { proxy_pass ${quick.url}/ofrep/v1/events; }
    location /flags/ { proxy_pass ${slow.url}/; }
  }`);
  await connect(`${proxy}/flags`);
  for (const value of [20, 0, 20, 7]) {
    document.features["max-items"].defaultValue = value;
    await browser.wait(async () => (await read()) === value, 20_000);
  }
});

test("the web provider follows changes from another origin, by the stream alone", async (t) => {
  const [{ origin, browser, connect, read }, document] = [await openShop(t), sample("growthbook")];
  const { url, write } = await serve(t, document, ["--token", "right", "--allow-origin", origin]);
  await connect(url);
  assert.equal(await read(), 20);
  for (const value of [21, 22]) {
    document.features["max-items"].defaultValue = value;
    write(document);
    await browser.wait(async () => (await read()) === value, 20_000);
  }
});
