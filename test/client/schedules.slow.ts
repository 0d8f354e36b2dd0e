import { defineAgent } from 'perdure';
import type { Client } from 'perdure/client';
import { functionModel } from 'perdure/testing';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { saidIn } from '../support/agents.js';
import { eventually } from '../support/cli.js';
import { nthWait, useTemporal } from '../support/temporal.js';
import { acting } from '../workflows/flow/definitions.js';

const temporal = useTemporal();
const counter = defineAgent({
  name: 'counter',
  model: functionModel(({ messages }) => `${saidIn(messages)[0]?.length} characters`),
});
const YEARLY = '0 9 1 1 *';
let client: Client;
beforeAll(async () => {
  await temporal.env.startWorker({ agents: [counter, acting] });
  client = temporal.env.client;
});

async function firstRunOf(schedule: string) {
  const look = async () => (await client.runs({ metadata: { schedule } })).at(-1);
  return client.run((await eventually(look, () => `a run of ${schedule}`)).id);
}

test('a schedule fires by itself, and each firing is an ordinary run that names it', async () => {
  const options = { id: 'often', cron: '@every 1s', prompt: 'Hello', metadata: { team: 'ops' }, priority: 2 };
  await client.schedules.set(counter, options);
  const run = await firstRunOf('often');
  expect((await run.result()).output).toBe('5 characters');
  await client.schedules.pause('often');
  const newest = async () => (await client.runs({ metadata: { schedule: 'often' } }))[0]?.id ?? '';
  await expect
    .poll(async () => (await client.schedules.get('often')).recentRuns.includes(await newest()))
    .toBe(true);
  await client.schedules.delete('often');
  expect(await run.status()).toMatchObject({
    agent: 'counter',
    metadata: { team: 'ops', schedule: 'often' },
  });
  await expect(client.schedules.pause('often')).rejects.toMatchObject({ code: 'unknown_schedule' });
});

test('setting it again replaces it and leaves it paused, and a 5 MB prompt goes by reference', async () => {
  const { schedules } = client;
  const first = await schedules.set(counter, { id: 'large', cron: '@daily', prompt: 'Hi' });
  expect(await schedules.set(counter, { id: 'large', cron: '@daily', prompt: 'Hi' })).toEqual(first);
  await schedules.pause('large');
  const prompt = 'x'.repeat(5_000_000);
  const changes = { cron: YEARLY, timeZone: 'Asia/Tokyo', overlap: 'buffer-one' } as const;
  expect(await schedules.set(counter, { id: 'large', prompt, ...changes })).toMatchObject({
    ...changes,
    paused: true,
    nextAt: [],
  });
  await schedules.trigger('large');
  expect((await (await firstRunOf('large')).result()).output).toBe('5000000 characters');
  await schedules.resume('large');
  expect((await schedules.get('large')).nextAt[0]).toMatch(/-01-01T00:00:00.000Z$/);
});

test('a flow is scheduled too, and holds off the next firing while it waits', async () => {
  await client.schedules.set(acting, { id: 'rent', cron: YEARLY, context: [['pay rent']] });
  await client.schedules.trigger('rent');
  const run = await firstRunOf('rent');
  const wait = await nthWait(run);
  await client.schedules.trigger('rent');
  const skipped = async () =>
    JSON.parse(await temporal.cli('schedule', 'describe', '-s', 'rent', '-o', 'json')).info.overlapSkipped;
  expect(await eventually(skipped, () => 'a skipped firing')).toBe('1');
  await run.approve(wait.id);
  expect((await run.result()).output).toEqual([['pay rent']]);
});

test("schedules are listed by pages, and another's is neither listed nor touched", async () => {
  await temporal.cli(...'schedule create -s z-theirs --cron @yearly --type agentRun -t theirs'.split(' '));
  for (const id of ['z1', 'z2']) await client.schedules.set('counter', { id, cron: YEARLY, prompt: 'Hi' });
  const ids = async (page: object) => (await client.schedules.list(page)).map(({ id }) => id);
  await expect.poll(() => ids({ after: 'z' }), { timeout: 30_000 }).toEqual(['z1', 'z2']);
  expect(await ids({ after: 'z', limit: 1 })).toEqual(['z1']);
  await expect(
    client.schedules.set('counter', { id: 'z-theirs', cron: YEARLY, prompt: 'Hi' }),
  ).rejects.toThrow('did not make');
  await expect(client.schedules.delete('z-theirs')).rejects.toMatchObject({ code: 'unknown_schedule' });
});

test.each([
  ['1-7', 'Mon Tue Wed Thu Fri Sat Sun'],
  ['0-7', 'Mon Tue Wed Thu Fri Sat Sun'],
  ['1/1', 'Mon Tue Wed Thu Fri Sat Sun'],
  ['Mon-Sun', 'Mon Tue Wed Thu Fri Sat Sun'],
  ['?', 'Mon Tue Wed Thu Fri Sat Sun'],
  ['5-7', 'Fri Sat Sun'],
  ['FRI-SUN', 'Fri Sat Sun'],
  ['saturday-sunday', 'Sat Sun'],
  ['6-0', 'Sat Sun'],
  ['Fri-Mon', 'Mon Fri Sat Sun'],
  ['7-2', 'Mon Tue Sun'],
  ['1-7/2', 'Mon Wed Fri Sun'],
  ['Mon-Sun/3', 'Mon Thu Sun'],
  ['2-7/2', 'Tue Thu Sat'],
  ['*/2', 'Tue Thu Sat Sun'],
  ['Tue,Sat-Sun', 'Tue Sat Sun'],
  ['Sun-Tue', 'Mon Tue Sun'],
  ['7', 'Sun'],
])('the weekdays %s are %s', async (weekdays, wanted) => {
  const cron = `30 6 * * ${weekdays}`;
  const schedule = await client.schedules.set('counter', { id: `days ${weekdays}`, cron, prompt: 'Hi' });
  await client.schedules.delete(schedule.id);
  const days = schedule.nextAt.map((time) => new Date(time).toUTCString().slice(0, 3));
  expect(new Set(days)).toEqual(new Set(wanted.split(' ')));
  expect(schedule.cron).toBe(cron);
});

test('both kinds of day must match, with a warning unless they pick the nth weekday', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  onTestFinished(() => warn.mockRestore());
  const set = (id: string, cron: string) => client.schedules.set('counter', { id, cron, prompt: 'Hi' });
  await set('second-monday', '0 9 8-14 * MON');
  expect(warn).not.toHaveBeenCalled();
  const { nextAt } = await set('friday-13', '0 9 13 * FRI');
  expect(new Set(nextAt.map((time) => new Date(time).toUTCString().slice(0, 7)))).toEqual(
    new Set(['Fri, 13']),
  );
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('set two schedules'), 'PerdureWarning');
});

test.each([
  [{ cron: '0 0 L * *' }, /"L".*last day/],
  [{ cron: '0 0 15W * *' }, /"15W".*nearest weekday/],
  [{ cron: '0 0 * * 1-8' }, /DayOfWeek/],
  [{ cron: '0 22-2 * * *' }, /Hour End is before Start/],
  [{ cron: '61 * * * *' }, /"61 \* \* \* \*".*Minute/],
  [{ cron: '0 9 * * FUNDAY' }, /FUNDAY/],
  [{ cron: '@sometimes' }, /@sometimes/],
  [{ cron: '*/5 * * * * *' }, /five fields/],
  [{ cron: '0 0 30 FEB *' }, /never comes/],
  [{ cron: '0 0 31 4,6 *' }, /never comes/],
  [{ cron: '0 0 * * MON#2' }, /nth weekday/],
  [{ cron: '' }, /needs a cron/],
  [{ timeZone: 'Mars/Olympus' }, /"Mars\/Olympus" is not known/],
  [{ timeZone: 'Local' }, /"Local" is not known/],
  [{ timeZone: '+02:00' }, /\+02:00/],
  [{ overlap: 'never' }, /overlap must be/],
  [{ metadata: { schedule: 'other' } }, /set for you/],
  [{ timezone: 'UTC' }, /timezone/],
])('%j is refused, and the schedule stays as it was', async (wrong, cause) => {
  const right = { id: 'kept', cron: '0 0 29 2 *', prompt: 'Hi' };
  const before = await client.schedules.set('counter', right);
  await expect(client.schedules.set('counter', { ...right, ...(wrong as object) })).rejects.toMatchObject({
    code: 'invalid_input',
    message: expect.stringMatching(cause),
  });
  expect(await client.schedules.get('kept')).toEqual(before);
});
