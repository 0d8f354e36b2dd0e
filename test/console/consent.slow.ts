import { expect, test } from 'vitest';
import { agentWith, openSite as openOAuthSite, outputOf, whoAmI } from '../oauth/site.js';
import { openSite } from '../server/site.js';
import { nthWait, useTemporal } from '../support/temporal.js';
import { inspect, useBrowser } from './browser.js';

const temporal = useTemporal();
const visit = useBrowser();

test("a consent wait's link leads through the provider and back, and the run goes on", async () => {
  const { client, provider, plainService, startWorker, start } = await openOAuthSite(temporal.env);
  await startWorker(agentWith([whoAmI(plainService(), provider)]));
  const run = await start('who');
  const { url } = await nthWait(run);
  const site = await openSite({ client });
  const page = await visit(`${site.url}/#/runs/${run.id}`, 'viewer');
  const link = page.getByRole('article', { name: /^Consent/ }).getByRole('link', { name: provider.issuer });
  expect(await link.getAttribute('href')).toBe(url);
  await inspect(page, 'consent');

  await link.click();
  expect(await outputOf(run)).toMatch(/^success/);
  expect(provider.grants).toEqual(['authorization_code']);
  await link.waitFor({ state: 'detached' });
});
