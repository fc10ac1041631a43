// Prints a vendor's own answer for the flag `a` whenever that changes.
// The arguments: the SDK's package, a URL, the key, and `poll` or `stream`.

import EventSource from "eventsource";

/** @typedef {(sdk: string, url: string, key: string, streams: boolean) => Promise<() => unknown>} Start */

/** @type {Start} */
async function growthbookReader(sdk, apiHost, clientKey, streams) {
  const { GrowthBook, setPolyfills } = await import(sdk);
  setPolyfills({ EventSource });
  const client = new GrowthBook({ apiHost, clientKey, attributes: { id: "u" } });
  await client.init(streams ? { streaming: true } : { pollingInterval: 50 });
  return () => client.getFeatureValue("a", null);
}

/** @type {Start} */
async function featurehubReader(sdk, url, key, streams) {
  const { EdgeFeatureHubConfig, FeatureHubPollingClient, fhLog } = (await import(sdk)).default;
  fhLog.quiet();
  const config = new EdgeFeatureHubConfig(url, key);
  if (!streams) config.edgeServiceProvider((repository) => new FeatureHubPollingClient(repository, config, 50));
  const user = await config.init().newContext().userKey("u").build();
  return () => user.getNumber("a") ?? null;
}

const [sdk, url, key, mode] = process.argv.slice(2);
const start = sdk.includes("growthbook") ? growthbookReader : featurehubReader;
const read = await start(sdk, url, key, mode === "stream");
let last = null;
setInterval(() => {
  const value = read();
  if (value !== last) console.log(JSON.stringify((last = value)));
}, 20);
