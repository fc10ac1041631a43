// Chromium.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import chrome from "selenium-webdriver/chrome.js";

const program = (name) => execFileSync("sh", ["-c", `command -v ${name}`], { encoding: "utf8" }).trim();

export function chromium() {
  const options = new chrome.Options().setChromeBinaryPath(program("chromium")).setLoggingPrefs({ browser: "ALL" });
  options.addArguments("--headless", "--disable-gpu", "--disable-dev-shm-usage", "--window-size=1280,800", "--no-proxy-server");
  // It must not reach any other machine. The names under `example` are for the tests' own nginx.
  options.addArguments("--disable-background-networking", "--host-resolver-rules=MAP *.example 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
  options.setAcceptInsecureCerts(true);
  if (process.getuid?.() === 0) options.addArguments("--no-sandbox");
  return chrome.Driver.createSession(options, new chrome.ServiceBuilder(program("chromedriver")).build());
}

/** Waits until the text of the visible elements, a line for each, is `expected` or matches it. */
export async function waitForText(browser, css, expected) {
  const script = `return [...document.querySelectorAll(arguments[0])].filter((it) => it.checkVisibility()).map((it) => it.textContent).join("\\n")`;
  const fits = (text) => (expected instanceof RegExp ? expected.test(text) : text === expected);
  let text;
  await browser.wait(async () => fits((text = await browser.executeScript(script, css))), 20_000).catch(() => {
    assert.fail(`${css} shows ${JSON.stringify(text)}, and not ${expected}`);
  });
}
