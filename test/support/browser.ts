import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';

const USUAL_PATHS = ['/usr/bin/chromium', '/usr/bin/chromium-browser', '/usr/bin/google-chrome'];
const SCREENS = { phone: { width: 360, height: 740 }, desktop: { width: 1100, height: 700 } };

/** Chromium until the test ends, reaching nothing but loopback. Without one, the test is skipped. */
export async function startBrowser(skip) {
  const executablePath = process.env.CHROMIUM_PATH || USUAL_PATHS.find((path) => existsSync(path));
  if (!executablePath) {
    const reason = 'there is no browser: install chromium, or set CHROMIUM_PATH';
    process.stderr.write(`Skipped "${expect.getState().currentTestName}": ${reason}\n`);
    skip(reason);
  }
  const { chromium } = await import('playwright-core');
  const onlyLoopback = '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1';
  const browser = await chromium.launch({ executablePath, args: [onlyLoopback, '--no-proxy-server'] });
  onTestFinished(() => browser.close());
  return browser;
}

/** A tab with cookies of its own. No page in it may run into its content security policy. */
export async function newTab(browser, options = {}) {
  const tab = await (await browser.newContext({ viewport: SCREENS.desktop, ...options })).newPage();
  const complaints = [];
  tab.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && complaints.push(message.text()));
  onTestFinished(() => expect(complaints).toEqual([]));
  return tab;
}

/** Clicks the link or button of this name, and waits for the page that it leads to. */
export async function press(tab, name) {
  const target = tab.getByRole('link', { name }).or(tab.getByRole('button', { name })).first();
  await Promise.all([tab.waitForEvent('load'), target.click()]);
}

/**
 * Runs axe on the open page, on a phone in the dark and on a desktop in the light, where nothing may stick out sideways
 * or come from another host. With SCREENSHOTS_DIR it covers all four looks, and keeps a picture of each.
 */
export async function audit(tab, name) {
  const { default: axe } = await import('axe-core');
  const folder = process.env.SCREENSHOTS_DIR;
  const looks = [...(folder ? ['phone light', 'desktop dark'] : []), 'phone dark', 'desktop light'];
  await tab.evaluate(axe.source);
  for (const look of looks) {
    const [screen, colorScheme] = look.split(' ');
    await tab.setViewportSize(SCREENS[screen]);
    await tab.emulateMedia({ colorScheme });
    if (folder) await tab.screenshot({ path: join(folder, `${name}-${screen}-${colorScheme}.png`), fullPage: true });
    const found =
      await tab.evaluate(`axe.run({ preload: false, resultTypes: ['violations'] }).then(({ violations }) => ({
      violations: violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => id + ': ' + html)),
      overflow: document.documentElement.scrollWidth - innerWidth,
      foreign: performance.getEntriesByType('resource').filter(({ name }) => !name.startsWith(origin + '/')).length,
      styled: getComputedStyle(document.body).display,
    }))`);
    expect(found, `${name}, ${look}`).toEqual({ violations: [], overflow: 0, foreign: 0, styled: 'flex' });
  }
}
