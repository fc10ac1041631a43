// A web site that uses OpenFeature's provider for browsers, or GrowthBook's SDK.

import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { chromium } from "./browser.js";

/** A web site with their modules, open in a browser. */
export async function openShop(t) {
  const modules = {
    "@openfeature/core": "@openfeature/core/dist/esm/index.js",
    "@openfeature/web-sdk": "@openfeature/web-sdk/dist/esm/index.js",
    "@openfeature/ofrep-core": "@openfeature/ofrep-web-provider/node_modules/@openfeature/ofrep-core/index.esm.js",
    "@openfeature/ofrep-web-provider": "@openfeature/ofrep-web-provider/index.esm.js",
    "@growthbook/growthbook": "@growthbook/growthbook/dist/bundles/esm.js",
  };
  const imports = Object.fromEntries(Object.keys(modules).map((name) => [name, `/${name}`]));
  const shop = createServer(({ url }, response) => {
    const file = modules[url.slice(1)];
    response.setHeader("content-type", file ? "text/javascript" : "text/html");
    response.end(file ? readFileSync(`node_modules/${file}`) : `<script type="importmap">${JSON.stringify({ imports })}</script>`);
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
