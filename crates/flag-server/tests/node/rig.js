// The built flagctl, and Chromium.

import { execFileSync, spawn } from "node:child_process";
import { mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import chrome from "selenium-webdriver/chrome.js";

const inCheckout = (path) => fileURLToPath(new URL(`../../../../${path}`, import.meta.url));
const program = (name) => execFileSync("sh", ["-c", `command -v ${name}`], { encoding: "utf8" }).trim();

export const sample = (vendor) => JSON.parse(readFileSync(inCheckout(`samples/${vendor}.json`)));

/** Serves `document` until the test ends. `write` replaces it. */
export async function serve(test, document, options = [], env = {}) {
  const folder = mkdtempSync(join(tmpdir(), "flags-"));
  const file = join(folder, "flags.json");
  const write = (document) => {
    writeFileSync(`${file}.new`, JSON.stringify(document));
    renameSync(`${file}.new`, file);
  };
  write(document);
  const flagctl = process.env.FLAGCTL ?? inCheckout("target/debug/flagctl");
  const server = spawn(flagctl, ["serve", "flags.json", "--listen", "127.0.0.1:0", ...options], { env, cwd: folder });
  test.after(() => {
    server.kill("SIGKILL");
    rmSync(folder, { recursive: true });
  });
  for await (const line of createInterface(server.stderr)) {
    if (line.startsWith("listening: ")) return { url: line.split(" ")[1], write, stop: () => server.kill() };
  }
  throw new Error("flagctl ended without listening");
}

export function chromium() {
  const options = new chrome.Options().setChromeBinaryPath(program("chromium")).setLoggingPrefs({ browser: "ALL" });
  options.addArguments("--headless", "--disable-gpu", "--disable-dev-shm-usage", "--window-size=1280,800", "--no-proxy-server");
  // It must not reach any other machine.
  options.addArguments("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
  if (process.getuid?.() === 0) options.addArguments("--no-sandbox");
  return chrome.Driver.createSession(options, new chrome.ServiceBuilder(program("chromedriver")).build());
}
