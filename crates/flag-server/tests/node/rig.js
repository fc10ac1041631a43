// The built flagctl, nginx and Chromium.

import { execFileSync, spawn } from "node:child_process";
import { mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import chrome from "selenium-webdriver/chrome.js";

const inCheckout = (path) => fileURLToPath(new URL(`../../../../${path}`, import.meta.url));
const program = (name) => execFileSync("sh", ["-c", `command -v ${name}`], { encoding: "utf8" }).trim();

const flagctl = process.env.FLAGCTL ?? inCheckout("target/debug/flagctl");

/** Each flag's value for `user`, as flagctl evaluates it with no server. */
export function evaluate(vendor, user) {
  const printed = execFileSync(flagctl, ["eval", inCheckout(`samples/${vendor}.json`), "--json", "--context", JSON.stringify(user)]);
  return Object.entries(JSON.parse(printed)).map(([key, { value }]) => [key, value]);
}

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
  const source = options.includes("--url") ? [] : ["flags.json"];
  const server = spawn(flagctl, ["serve", ...source, "--listen", "127.0.0.1:0", ...options], { env, cwd: folder });
  test.after(() => {
    server.kill("SIGKILL");
    rmSync(folder, { recursive: true });
  });
  for await (const line of createInterface(server.stderr)) {
    if (line.startsWith("listening: ")) return { url: line.split(" ")[1], write, stop: (signal) => server.kill(signal) };
  }
  throw new Error("flagctl ended without listening");
}

/** Runs nginx until the test ends, with `http(port)` as the inside of its `http` block. */
export async function nginx(test, http) {
  const [folder, probe] = [mkdtempSync(join(tmpdir(), "nginx-")), createServer()];
  await new Promise((listening) => probe.listen(0, "127.0.0.1", listening));
  const { port } = probe.address();
  await new Promise((closed) => probe.close(closed));
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`).join(" ");
  const settings = `daemon off; master_process off; pid pid; error_log stderr notice; events {} http { access_log off; ${temporary} ${http(port)} }`;
  writeFileSync(join(folder, "nginx.conf"), settings);
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const proxy = spawn("nginx", ["-p", folder, "-e", "stderr", "-c", "nginx.conf"], { env });
  test.after(() => {
    proxy.kill("SIGKILL");
    rmSync(folder, { recursive: true });
  });
  for await (const line of createInterface(proxy.stderr)) {
    if (line.includes("getrlimit")) return `http://127.0.0.1:${port}`;
  }
  throw new Error("nginx ended without listening");
}

export function chromium() {
  const options = new chrome.Options().setChromeBinaryPath(program("chromium")).setLoggingPrefs({ browser: "ALL" });
  options.addArguments("--headless", "--disable-gpu", "--disable-dev-shm-usage", "--window-size=1280,800", "--no-proxy-server");
  // It must not reach any other machine.
  options.addArguments("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
  if (process.getuid?.() === 0) options.addArguments("--no-sandbox");
  return chrome.Driver.createSession(options, new chrome.ServiceBuilder(program("chromedriver")).build());
}
