// The console in Chromium, against `lrf demo`. With SCREENSHOTS set to a folder, it also saves pictures.

import assert from "node:assert/strict";
import { execSync, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { after, before, test } from "node:test";

import axe from "axe-core";
import { chromium } from "playwright-core";

let demo, browser, site, password;

before(async () => {
  demo = spawn(`${process.env.CARGO_TARGET_DIR ?? "../../target"}/debug/lrf`, ["demo"], { stdio: ["ignore", "pipe", "inherit"] });
  for await (const line of createInterface(demo.stdout)) {
    [, site, password] = line.match(/ at (\S+) as audit, with the password (\S+)/) ?? [];
    if (site) break;
  }
  assert.ok(site, "the demo never gave its address");
  browser = await chromium.launch({ executablePath: execSync("command -v chromium").toString().trim() });
});

after(async () => {
  await browser?.close();
  if (demo.kill()) await once(demo, "exit");
});

/** A signed-in page, reached by keyboard alone. `faults` gathers errors and requests to other sites. */
async function signIn(options = {}) {
  const page = await (await browser.newContext({ viewport: { width: 1280, height: 860 }, ...options })).newPage();
  const faults = [];
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("request", (request) => request.url().startsWith(site) || faults.push(request.url()));
  await page.goto(site);
  await page.locator("input:focus").waitFor();
  await page.keyboard.type("audit");
  await page.keyboard.press("Tab");
  await page.keyboard.type(password);
  await page.keyboard.press("Enter");
  await page.getByRole("heading", { name: "Calls" }).waitFor();
  return { page, faults };
}

async function openCall(page, number) {
  await page.goto(site);
  await page.getByLabel("Phone number").fill(number);
  await page.keyboard.press("Enter");
  await page.waitForURL(/msid=/);
  await page.locator("tbody a").first().press("Enter");
  await page.getByRole("heading", { name: "Timeline" }).waitFor();
}

async function photograph(page, name) {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true });
}

for (const [look, options] of Object.entries({
  light: {},
  dark: { colorScheme: "dark" },
  narrow: { viewport: { width: 375, height: 720 } },
})) {
  test(`every page is accessible, self-contained and fits: ${look}`, async () => {
    const { page, faults } = await signIn(options);
    const visits = {
      calls: () => page.goto(site),
      call: () => openCall(page, "(202) 555-0161"),
      flagged: () => openCall(page, "202 555 0170"),
      simless: () => openCall(page, "9110000042"),
      reports: () => page.goto(`${site}reports`),
      refused: () => page.goto(`${site}refused`),
      accesses: () => page.goto(`${site}accesses`),
    };
    for (const [name, visit] of Object.entries(visits)) {
      await visit();
      await photograph(page, `${name}-${look}`);
      assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} scrolls sideways`);
      const { violations } = await page.evaluate(`${axe.source}; axe.run({ preload: false })`);
      assert.deepEqual(violations.map((violation) => `${name}: ${violation.id} at ${violation.nodes[0].target}`), []);
    }
    assert.deepEqual(faults, []);
  });
}

test("a live call refreshes itself and keeps an opened message open", async () => {
  const { page } = await signIn();
  await openCall(page, "2025550166");
  const rows = page.locator(".timeline tbody tr");
  await page.getByText("Raw message").first().press("Enter");
  await rows.nth(await rows.count()).waitFor();
  assert.ok(await page.getByText("<emerep").first().isVisible());
  assert.equal(await page.locator(":focus").textContent(), "Raw message");
});

test("print is light, and drops the controls but not the time zone", async () => {
  const { page } = await signIn({ colorScheme: "dark" });
  await openCall(page, "2025550161");
  await page.emulateMedia({ media: "print" });
  assert.equal(await page.evaluate(() => getComputedStyle(document.body).backgroundColor), "rgb(255, 255, 255)");
  assert.deepEqual([await page.getByText("Sign out").isVisible(), await page.getByText("Times are in UTC").isVisible()], [false, true]);
  if (process.env.SCREENSHOTS) await page.pdf({ path: `${process.env.SCREENSHOTS}/call.pdf` });
});

test("evidence downloads, and signing out ends the session", async () => {
  const { page } = await signIn();
  await openCall(page, "2025550161");
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Sealed evidence").click()]);
  assert.match(download.suggestedFilename(), /evidence\.json$/);
  await page.getByText("Sign out").click();
  await page.goto(site);
  assert.match(page.url(), /sign-in$/);
});
