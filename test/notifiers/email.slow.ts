import { emailNotifier } from 'perdure/email';
import { createHandler } from 'perdure/server';
import { chromium } from 'playwright-core';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { useTemporal } from '../support/temporal.js';
import {
  announce,
  CONSENT,
  HOSTILE,
  INVOICE,
  openLink,
  openOffice,
  SECRET,
  TWO_FROM_FINANCE,
  textOf,
} from './office.js';

const temporal = useTemporal();
const TITLE = 'clerk asks for approval to call pay';
const post = (link: string, fields: Record<string, string> = { choice: 'approve' }) =>
  fetch(link, { method: 'POST', body: new URLSearchParams(fields) });
const smtpError = (responseCode: number, message: string) =>
  Object.assign(new Error(message), { responseCode });

test('each approver gets a link, opening it decides nothing, and its form works with no JavaScript', async () => {
  const office = await openOffice(temporal, {
    email: {},
    args: { vendor: HOSTILE },
    tool: { approvers: TWO_FROM_FINANCE, summary: ({ vendor }) => `Pay ${vendor}` },
  });
  const { run } = await office.start();
  const [ann, bob] = [await office.mailTo('ann'), await office.mailTo('bob')];
  const { subject, text = '', html, headers } = ann.parsed;
  expect([subject, headers.has('bcc')]).toEqual([TITLE, false]);
  expect(text).toContain('\n> Approved by cfo. \\u202egpj\\u200b');
  for (const body of [text, String(html)])
    expect(body).not.toMatch(/evil\.example|https:\/\/|[\u202e\u200b]/);
  expect(String(html).match(/<(a|img)\b[^>]*>/g)).toEqual([`<a href="${ann.link}">`]);

  for (const method of ['GET', 'HEAD']) {
    const response = await fetch(`${ann.link}&choice=approve`, { method });
    expect([
      response.status,
      response.headers.get('referrer-policy'),
      response.headers.get('cache-control'),
    ]).toEqual([200, 'no-referrer', 'no-store']);
  }
  expect(await run.audit()).toMatchObject([{ type: 'wait-opened' }]);
  expect(await (await openLink(ann.link))('Approve')).toMatchObject({ status: 200 });

  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium' });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ javaScriptEnabled: false });
  await page.goto(bob.link);
  const shown = await page.locator('main').innerText();
  expect(shown).toContain('Pay <!channel>');
  expect(shown).toContain('Approved so far by ann.');
  expect(JSON.parse(await page.locator('pre').innerText())).toEqual({ vendor: HOSTILE });
  expect([await page.locator('img, a, script').count(), /[\u202e\u200b]/.test(shown)]).toEqual([0, false]);
  await page.getByLabel('A note').fill('Checked.');
  const sent = page.waitForRequest(bob.link);
  await page.getByRole('button', { name: 'Approve' }).click();
  expect(await page.getByRole('status').innerText()).toBe('Your decision is recorded. Approved by ann, bob.');
  expect(await (await sent).allHeaders()).not.toHaveProperty('referer');
  await run.result();
  expect((await run.waits({ all: true }))[0]?.decision).toMatchObject({ by: 'bob', note: 'Checked.' });
  expect([office.mailed(), office.starts.length]).toEqual([['ann', 'bob'], 1]);
});

test('a person counts once across a link, Slack and the HTTP API', async () => {
  const office = await openOffice(temporal, { email: {}, slack: {} });
  const { run, wait } = await office.start();
  const { link } = await office.mailTo('ann');
  const message = await office.messageIn('DUANN');
  expect((await Promise.all([post(link), post(link)])).map(({ status }) => status).sort()).toEqual([
    200, 409,
  ]);
  expect((await post(link, { choice: 'deny' })).status).toBe(409);
  expect(await (await fetch(link)).text()).not.toContain('<form');
  expect(textOf(await office.click('ann', message, 'Approve'))).toContain('has approved already');
  const overHttp = await fetch(`${office.url}/v1/waits/${wait.id}/decision`, {
    method: 'POST',
    headers: { 'x-user': 'ann', 'content-type': 'application/json' },
    body: '{"approved":true}',
  });
  expect(await overHttp.text()).toContain('has approved already');
  expect((await run.waits())[0]?.quorum?.approvals).toMatchObject([{ by: 'ann' }]);
});

test('a link is for one person and one wait, until it expires or its secret is retired', async () => {
  const office = await openOffice(temporal, { email: {}, slack: {} });
  const first = await office.start();
  const { link } = await office.mailTo('ann');
  const second = await office.start();
  const [header, claims = '', signature] = link.split('token=')[1]?.split('.') ?? [];
  const changed = { ...JSON.parse(Buffer.from(claims, 'base64url').toString()), wait: second.wait.id };
  const forged = [header, Buffer.from(JSON.stringify(changed)).toString('base64url'), signature].join('.');
  const unsigned = `${Buffer.from('{"alg":"none"}').toString('base64url')}.${claims}.`;
  for (const bad of [
    ...[forged, unsigned, ''].map((token) => link.replace(/token=.*/, `token=${token}`)),
    link.replace('/email/', '/slack/'),
  ]) {
    expect([(await fetch(bad)).status, (await post(bad)).status]).toEqual([403, 403]);
    expect(await (await fetch(bad)).text()).not.toContain(INVOICE.vendor);
  }
  expect((await post(link, { choice: 'approve', note: 'x'.repeat(300_000) })).status).toBe(413);
  expect((await post(link, { choice: 'typed', value: '1' })).status).toBe(400);

  const channelWith = (secret: string[]) =>
    emailNotifier({ ...office.emailOptions, links: { url: office.url, secret } }).channel;
  const serverWith = (...channels: ReturnType<typeof channelWith>[]) =>
    createHandler({ client: office.client, basePath: '/agents', local: true, channels });
  const rotating = channelWith(['n'.repeat(32), SECRET]);
  expect(() => serverWith(rotating, rotating)).toThrow('two channels named "email"');
  expect((await serverWith(rotating)(new Request(link))).status).toBe(200);
  expect((await serverWith(channelWith(['n'.repeat(32)]))(new Request(link))).status).toBe(403);

  const ann = office.people[1] ?? {};
  Object.assign(ann, { groups: [] });
  expect(await (await post(link)).text()).toContain('Only a member of finance');
  Object.assign(ann, { groups: ['finance'], email: 'new@example.com' });
  expect((await post(link)).status).toBe(403);
  Object.assign(ann, { email: 'ann@example.com' });

  expect((await post(link, { choice: 'deny', wait: second.wait.id })).status).toBe(200);
  expect((await first.run.waits({ all: true }))[0]?.decision).toMatchObject({ approved: false, by: 'ann' });
  expect(await second.run.audit()).toMatchObject([{ type: 'wait-opened' }]);
  expect((await post(link)).status).toBe(409);
  expect(office.errors).toEqual([]);
});

test('a link that has expired shows nothing and decides nothing', async () => {
  const office = await openOffice(temporal, { email: {} });
  const { run, wait } = await office.start();
  const links = { url: office.url, secret: SECRET, expiresAfter: 1 };
  await Promise.all([office.mailTo('ann'), office.mailTo('bob')]);
  await announce(emailNotifier({ ...office.emailOptions, links }).capability, office.client, wait);
  const { link } = await office.mailTo('ann', 1);
  await expect.poll(async () => (await fetch(link)).status).toBe(410);
  const response = await post(link);
  expect([response.status, (await response.text()).includes(INVOICE.vendor)]).toEqual([410, false]);
  expect(await run.audit()).toMatchObject([{ type: 'wait-opened' }]);
});

test('an escalation goes to those who can still decide', async () => {
  const approvers = { ...TWO_FROM_FINANCE, escalate: { after: '1s', groups: ['cfo'] } } as const;
  const office = await openOffice(temporal, { email: {}, tool: { approvers } });
  await office.start();
  await expect.poll(office.mailed).toEqual(expect.arrayContaining(['ann', 'bob', 'dee']));
  const { subject, text } = (await office.mailTo('dee')).parsed;
  expect(text).toContain('Approvals needed: 2 from finance or cfo.');
  const escalated = () => office.mail.inbox.filter(({ parsed }) => parsed.subject === `Escalated: ${TITLE}`);
  await expect
    .poll(() =>
      escalated()
        .map(({ to }) => to.slice(0, 3))
        .sort(),
    )
    .toEqual(['ann', 'bob', 'dee']);
  expect([subject, new Set(office.mailed()).size]).toEqual([expect.stringContaining(TITLE), 3]);
});

test('a retry goes only to whom it missed, under the same Message-ID, and a refused mailbox is left alone', async () => {
  const office = await openOffice(temporal, { email: {}, tool: { approval: true } });
  const { hooks, inbox, password } = office.mail;
  let refusals = 0;
  hooks.onRecipient = async (address) => {
    if (address.startsWith('dee') && ++refusals) throw smtpError(550, 'No such mailbox');
  };
  hooks.afterKeeping = async (mail) => {
    if (mail === inbox.find(({ to }) => to.startsWith('bob')))
      throw smtpError(451, `${mail.link} ${password}`);
  };
  const { warnings, logged } = await office.start();
  const [first, again] = [await office.mailTo('bob'), await office.mailTo('bob', 1)];
  expect(again.parsed.messageId).toBe(first.parsed.messageId);
  expect(new Set(inbox.map(({ parsed }) => parsed.messageId)).size).toBe(4);
  expect([office.mailed(), refusals]).toEqual([['ann', 'bob', 'bob', 'olga', 'rita'], 1]);
  const [warning] = await warnings();
  expect(warning).toContain('The e-mail to "dee" was not sent (EENVELOPE 550).');
  expect(warning).toContain('The e-mail to "bob" was not sent (EMESSAGE 451).');
  expect(JSON.stringify(await logged())).not.toMatch(new RegExp(`token=|${password}|${SECRET}`));
});

test('a wait that nobody can decide is a warning, and is sent once somebody can', async () => {
  const office = await openOffice(temporal, { email: {}, tool: { approvers: { groups: ['legal'] } } });
  const { warnings } = await office.start();
  await expect.poll(warnings).toEqual([expect.stringContaining('None of the people can decide')]);
  Object.assign(office.people[2] ?? {}, { groups: ['legal'] });
  await office.mailTo('bob');
  expect(office.mailed()).toEqual(['bob']);
});

test('questions and a deferred result are answered on the page, and a wrong answer can be put right', async () => {
  const office = await openOffice(temporal, {
    email: { people: [{ name: 'ann', roles: ['approve'], email: 'ann@example.com' }] },
    tool: {
      async execute(_, ctx) {
        await ctx.ask('Why?');
        await ctx.ask('How much?', { schema: z.object({ usd: z.int() }) });
        return ctx.defer();
      },
    },
  });
  const { run } = await office.start();
  const answer = async (nth: number, value: string) =>
    (await openLink((await office.mailTo('ann', nth)).link))('Send this answer', { value });
  expect(await answer(0, 'It is\r\n42')).toMatchObject({ status: 200 });
  expect(await answer(1, '{')).toMatchObject({
    status: 400,
    message: expect.stringContaining('is not JSON'),
  });
  expect(await answer(1, '{"usd":"5"}')).toMatchObject({
    status: 409,
    message: expect.stringContaining('not valid'),
  });
  await answer(1, '{"usd":5}');
  await answer(2, '{"receipt":7}');
  await run.result();
  const values = (await run.waits({ all: true })).map(({ decision }) => decision?.value);
  expect(values).toEqual(['It is\n42', { usd: 5 }, { receipt: 7 }]);
});

test("a consent wait's link goes to its user alone, and `when` leaves a wait out", async () => {
  const when = vi.fn(({ service }) => service === 'drive');
  const { capabilities, client, mail } = await openOffice(temporal, { email: { when } });
  for (const capability of capabilities) {
    await announce(capability, client, CONSENT);
    await announce(capability, client, { ...CONSENT, id: 'w_other', service: 'calendar' } as typeof CONSENT);
    await expect(
      announce(capability, client, { ...CONSENT, id: 'w_gus', user: 'gus' } as typeof CONSENT),
    ).rejects.toThrow('nobody was told');
  }
  expect(mail.inbox).toMatchObject([{ to: 'vic@example.com', link: CONSENT.url }]);
  expect(when).toHaveBeenCalledWith(CONSENT, { tenant: 'acme' });
});
