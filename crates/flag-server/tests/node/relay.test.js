// The vendors' own SDKs behind the relay.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createServer } from "node:http";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { healthy, sample, serve, temporaryFolder, until } from "./rig.js";
import { openShop } from "./shop.js";

const KEY = "environment/the*key";
const RELAY = ["--relay", "--relay-key", KEY];

const node = (sdk) => [process.execPath, "tests/node/follow-flag.js", sdk];
const python = (sdk) => [process.env.PYTHON ?? "python3", "tests/python/follow_flag.py", sdk];

/** Each vendor's SDKs, and its document in which a rule gives every user `value` for the flag `a`. */
const VENDORS = {
  growthbook: {
    sdks: [node("@growthbook/growthbook"), node("growthbook-2"), python("growthbook")],
    document: (version, value) => ({
      features: { a: { defaultValue: 9, rules: [{ condition: { id: "u" }, force: value }] } },
      dateUpdated: `2026-01-0${version}T00:00:00.000Z`,
    }),
  },
  featurehub: {
    sdks: [node("featurehub-javascript-node-sdk"), python("featurehub")],
    document: (version, value) => {
      const attributes = [{ fieldName: "userkey", type: "STRING", conditional: "EQUALS", values: ["u"] }];
      const feature = { id: "1", key: "a", version, type: "NUMBER", value: 9, strategies: [{ id: "s", value, attributes }] };
      return [{ id: "environment", features: [feature] }];
    },
  },
  feat: {
    sdks: [python("feat")],
    document: (version, value) => ({
      ...{ schemaVersion: 1, envId: "e", envKey: "test", projectId: "p", version, etag: `v${version}`, generatedAt: "2026-01-01T00:00:00Z" },
      flags: {
        a: {
          ...{ id: "1", key: "a", valueType: "number", salt: "s", archived: false, isEnabled: true, targets: [], rules: [] },
          ...{ variations: [{ id: "v", name: "V", value }], offVariationId: "v", defaultVariationId: "v" },
        },
      },
    }),
  },
};

/** Runs each of the SDKs by polling and by stream. It gives a function that waits until they all have a value. */
function follow(t, sdks, url, modes = ["poll", "stream"]) {
  const followers = sdks.flatMap(([program, ...words]) =>
    modes.map((mode) => {
      const child = spawn(program, [...words, url, KEY, mode], { env: { PATH: process.env.PATH } });
      t.after(() => child.kill("SIGKILL"));
      const follower = { name: `${words.join(" ")} by ${mode}`, value: undefined, errors: "" };
      createInterface(child.stdout).on("line", (line) => (follower.value = JSON.parse(line)));
      child.stderr.on("data", (text) => (follower.errors += text));
      return follower;
    }),
  );
  return async (value) => {
    await until(`the SDKs to have ${value}`, () => followers.every((it) => it.value === value)).catch(() => {
      assert.deepEqual(followers.filter((it) => it.value !== value), [], `these do not have ${value}`);
    });
  };
}

/** A relay that has started from its cache file while its origin is down. `publish` ends the outage. */
async function relayInOutage(t, vendor, document, options = []) {
  let published = document;
  const origin = createServer((_, response) => (published ? response.end(JSON.stringify(published)) : response.destroy()));
  await new Promise((listening) => origin.listen(0, "127.0.0.1", listening));
  t.after(() => origin.close());
  const source = ["--format", vendor, "--url", `http://127.0.0.1:${origin.address().port}`, "--key", KEY, "--transport", "poll", "--interval", "0.1"];
  const all = [...source, "--cache", join(temporaryFolder(t), "flags.cache"), "--relay", ...options];
  const first = await serve(t, {}, all);
  await healthy(first);
  await first.stop("SIGTERM");
  published = null;
  const { url } = await serve(t, {}, all);
  assert.equal((await (await fetch(`${url}/health`)).json()).state, "stale");
  return { url, publish: (document) => (published = document) };
}

for (const [vendor, { sdks, document }] of Object.entries(VENDORS)) {
  test(`${vendor}'s SDKs start during an outage, and get a kill switch by polling and by stream`, async (t) => {
    const { url, publish } = await relayInOutage(t, vendor, document(1, 1));
    const allHave = follow(t, sdks, url);
    await allHave(1);
    // The first change can come as a stream opens, and the second cannot.
    for (const [version, value] of [[2, 2], [3, 0]]) {
      publish(document(version, value));
      await allHave(value);
    }
  });

  test(`an edit that leaves a file's version as it was reaches ${vendor}'s SDKs`, async (t) => {
    const { url, write } = await serve(t, document(1, 1), RELAY);
    const allHave = follow(t, sdks, url);
    await allHave(1);
    write(document(1, 0));
    await allHave(0);
  });

  // FeatureHub's Python SDK does not outlive a connection that is refused, so this has the first SDK alone.
  test(`such an edit reaches ${vendor}'s stream also after the relay has restarted`, async (t) => {
    const first = await serve(t, document(1, 1), RELAY);
    const hasIt = follow(t, sdks.slice(0, 1), first.url, ["stream"]);
    await hasIt(1);
    first.write(document(1, 2));
    await hasIt(2);
    await first.stop("SIGTERM");
    const second = await serve(t, document(1, 2), [...RELAY, "--listen", new URL(first.url).host]);
    second.write(document(1, 0));
    await hasIt(0);
  });
}

test("a deleted feature goes from FeatureHub's SDKs by stream", async (t) => {
  const { sdks, document } = VENDORS.featurehub;
  const { url, write } = await serve(t, document(1, 1), RELAY);
  const allHave = follow(t, sdks, url, ["stream"]);
  await allHave(1);
  write([]);
  await allHave(null);
});

test("a browser with remote evaluation starts during an outage, reports what it reads, and gets a kill switch", async (t) => {
  const [{ origin, browser }, document] = [await openShop(t), sample("growthbook")];
  document.features.unread = { rules: [{ key: "never-seen", variations: [1, 2] }] };
  const { url, publish } = await relayInOutage(t, "growthbook", document, ["--token", "public", "--allow-origin", origin]);
  await browser.executeScript(
    `const { GrowthBook } = await import("@growthbook/growthbook");
     window.tracked = [];
     const trackingCallback = (experiment, result) => tracked.push([experiment.key, result.key]);
     window.flags = new GrowthBook({ apiHost: arguments[0], clientKey: "public", remoteEval: true, attributes: { id: "user-123", plan: "pro" }, trackingCallback });
     await flags.init({ streaming: true });`,
    url,
  );
  const read = (key) => browser.executeScript("return flags.getFeatureValue(arguments[0], null)", key);
  assert.equal(await read("max-items"), 100);
  assert.deepEqual(await browser.executeScript("return tracked"), []);
  assert.equal(await read("button-colour"), "blue");
  assert.deepEqual(await browser.executeScript("return tracked"), [["button-colour-2026", "control"]]);
  assert.doesNotMatch(await browser.executeScript("return JSON.stringify(flags.getPayload())"), /condition|staff|weights/);

  for (const value of [50, 0]) {
    document.features["max-items"].rules[0].force = value;
    publish(document);
    await browser.wait(async () => (await read("max-items")) === value, 20_000);
  }
  assert.equal(await browser.executeScript("return tracked.length"), 1);
});
