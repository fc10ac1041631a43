import assert from "node:assert/strict";
import { test } from "node:test";
import { OFREPProvider } from "@openfeature/ofrep-provider";
import { OpenFeature } from "@openfeature/server-sdk";
import { evaluate, healthy, nginx, readWithPython, sample, serve, vendorOptions } from "./rig.js";
import { openShop } from "./shop.js";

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

test("the providers for Python, Node and the browser read every sample flag", async (t) => {
  const { origin, browser, connect } = await openShop(t);
  const user = { targetingKey: "user-123", plan: "pro", version: "2.5.0", environment: "production" };
  for (const vendor of ["growthbook", "featurehub", "sentry", "feat"]) {
    const { url } = await serve(t, sample(vendor), ["--allow-origin", origin]);
    const expected = Object.fromEntries(evaluate(vendor, user).map(([key, it]) => [key, /^{/.test(it) ? JSON.parse(it) : it]));
    const other = (value) => ({ boolean: !value, number: value - 1, string: "other", object: {} })[typeof value];
    const defaults = Object.fromEntries(Object.entries(expected).map(([key, value]) => [key, other(value)]));

    assert.deepEqual(readWithPython(url, user, defaults), expected, `Python, ${vendor}`);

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
  const source = await vendorOptions(t, document);
  const replica = (interval) => serve(t, {}, [...source, "--interval", interval, "--token", "right", "--allow-origin", origin]);
  const [quick, slow] = [await replica("0.2"), await replica("3600")];
  for (const replica of [quick, slow]) await healthy(replica);
  const port = await nginx(t, (port) => `server {
    listen 127.0.0.1:${port};
    proxy_http_version 1.1;
    proxy_set_header X-Forwarded-Prefix /flags;
    location /flags/ofrep/v1/events { proxy_pass ${quick.url}/ofrep/v1/events; }
    location /flags/ { proxy_pass ${slow.url}/; }
  }`);
  await connect(`http://127.0.0.1:${port}/flags`);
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
