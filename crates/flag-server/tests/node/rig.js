// The built flagctl, a vendor for it, and nginx.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { setImmediate } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const inCheckout = (path) => fileURLToPath(new URL(`../../../../${path}`, import.meta.url));

const flagctl = process.env.FLAGCTL ?? inCheckout("target/debug/flagctl");

/** Each flag's value for `user`, as flagctl evaluates it with no server. */
export function evaluate(vendor, user) {
  const printed = execFileSync(flagctl, ["eval", inCheckout(`samples/${vendor}.json`), "--json", "--context", JSON.stringify(user)]);
  return Object.entries(JSON.parse(printed)).map(([key, { value }]) => [key, value]);
}

/** What Python's provider reads for each key of `defaults`. */
export function readWithPython(url, user, defaults) {
  const script = ["tests/python/read_flags.py", url, JSON.stringify(user), JSON.stringify(defaults)];
  return JSON.parse(execFileSync(process.env.PYTHON ?? "python3", script, { env: { PATH: process.env.PATH } }));
}

export const sample = (vendor) => JSON.parse(readFileSync(inCheckout(`samples/${vendor}.json`)));

export function temporaryFolder(test) {
  const folder = mkdtempSync(join(tmpdir(), "flags-"));
  test.after(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** A file with `value` as JSON, or as it is if it is text. `write` replaces it in one step. */
export function temporaryFile(test, name, value) {
  const path = join(temporaryFolder(test), name);
  const write = (value) => {
    writeFileSync(`${path}.new`, typeof value === "string" ? value : JSON.stringify(value));
    renameSync(`${path}.new`, path);
  };
  write(value);
  return { path, write };
}

/** Serves `document` until the test ends. `write` replaces it, and `stop` waits for the end if that comes. */
export async function serve(test, document, options = [], env = {}) {
  const { path, write } = temporaryFile(test, "flags.json", document);
  const source = options.includes("--url") || options.includes("--config") ? [] : ["flags.json"];
  const address = options.includes("--listen") ? [] : ["--listen", "127.0.0.1:0"];
  const server = spawn(flagctl, ["serve", ...source, ...address, ...options], { env, cwd: dirname(path) });
  const ended = once(server, "exit");
  const stop = (signal) => {
    server.kill(signal);
    return ended;
  };
  test.after(() => stop("SIGKILL"));
  for await (const line of createInterface(server.stderr)) {
    if (line.startsWith("listening: ")) return { url: line.split(" ")[1], write, stop };
  }
  throw new Error("flagctl ended without listening");
}

/** Asks again and again until `check` gives true. */
export async function until(what, check) {
  const deadline = Date.now() + 30_000;
  while (!(await check())) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await setImmediate();
  }
}

export const healthy = ({ url }) => until(`${url} to have flags`, async () => (await fetch(`${url}/health`)).ok);

/** Runs a GrowthBook that has `document`, and gives the options with which flagctl follows it. */
export async function vendorOptions(test, document, beforeAnswer = async () => {}) {
  const vendor = createServer(async (_, response) => {
    await beforeAnswer();
    response.end(JSON.stringify(document));
  });
  await new Promise((listening) => vendor.listen(0, "127.0.0.1", listening));
  test.after(() => vendor.close());
  return ["--format", "growthbook", "--key", "k", "--url", `http://127.0.0.1:${vendor.address().port}`];
}

/** Runs nginx until the test ends, with `http(port)` as the inside of its `http` block. It gives that port. */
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
    if (line.includes("getrlimit")) return port;
  }
  throw new Error("nginx ended without listening");
}
