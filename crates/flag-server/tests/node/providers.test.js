import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { test } from "node:test";
import { OFREPProvider } from "@openfeature/ofrep-provider";
import { OpenFeature } from "@openfeature/server-sdk";
import { chromium, sample, serve } from "./rig.js";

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

test("the web provider follows changes from another origin, by the stream alone", async (t) => {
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
  const [origin, browser, document] = [`http://127.0.0.1:${shop.address().port}`, chromium(), sample("growthbook")];
  t.after(() => browser.quit().finally(() => shop.close()));
  const { url, write } = await serve(t, document, ["--token", "right", "--allow-origin", origin]);
  await browser.get(origin);
  await browser.executeScript(
    `const { OpenFeature } = await import("@openfeature/web-sdk");
     const { OFREPWebProvider } = await import("@openfeature/ofrep-web-provider");
     const options = { baseUrl: arguments[0], headers: [["X-API-Key", "right"]], pollInterval: 0 };
     await OpenFeature.setProviderAndWait(new OFREPWebProvider(options));
     window.flags = OpenFeature.getClient();`,
    url,
  );
  const read = () => browser.executeScript(`return flags.getNumberValue("max-items", 0)`);
  assert.equal(await read(), 20);
  for (const value of [21, 22]) {
    document.features["max-items"].defaultValue = value;
    write(document);
    await browser.wait(async () => (await read()) === value, 20_000);
  }
});
