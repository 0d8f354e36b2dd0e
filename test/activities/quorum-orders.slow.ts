/**
 * Sends runs random orders of approvals, edits, denials, expiries and retries, and checks each start of the tool against
 * what people had been shown and had said by then. That check uses the test's own notes, and none of the run's records.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { defineAgent, defineTool, StopRun, type Wait } from 'perdure';
import type { Run } from 'perdure/client';
import { scriptedModel } from 'perdure/testing';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { call, calling } from '../support/agents.js';
import { useTemporal } from '../support/temporal.js';

const SEED = 20_270_102;
const CASES = 60;
const CASES_AT_ONCE = 10;
const EXPIRES_AFTER_MS = 4000;

const temporal = useTemporal();

const GROUPS = { rita: ['finance', 'cfo'], ann: ['finance'], bob: ['finance'], dee: ['cfo'], eve: ['sales'] };
type Person = keyof typeof GROUPS;
const [SMALL, LARGE] = [15_000, 900_000];
/** The tool needs one approval by its rule, and one for this reason. */
const REASON = 'Check the vendor.';

const person = fc.constantFrom<Person>('rita', 'ann', 'ann', 'bob', 'bob', 'dee', 'eve');
/** `back` picks an earlier wait, as a person does who acts on an old message. */
const actor = { by: person, back: fc.constantFrom(0, 0, 0, 0, 1, 2), isShouting: fc.boolean() };
const action = fc.oneof(
  { weight: 24, arbitrary: fc.record({ type: fc.constant('approve'), ...actor }) },
  {
    weight: 6,
    arbitrary: fc.record({
      type: fc.constant('edit'),
      usd: fc.constantFrom(SMALL, SMALL + 1, LARGE),
      ...actor,
    }),
  },
  { weight: 2, arbitrary: fc.record({ type: fc.constantFrom('always', 'always', 'deny'), ...actor }) },
  { weight: 3, arbitrary: fc.record({ type: fc.constantFrom('retry', 'retry', 'retry', 'expire') }) },
);
const script = fc.array(action, { minLength: 4, maxLength: 14 });
type Action = typeof action extends fc.Arbitrary<infer T> ? T : never;

/** What the test has seen and done in one run. */
class Notes {
  usd = SMALL;
  /** The approvals that have been sent since the last edit that was accepted. */
  approvals: { by: Person; usd: number; reason?: string }[] = [];
  isRefused = false;
  readonly starts: { usd: number; lacking: string[] }[] = [];
  readonly trips = new Set<number>();
  readonly seen = new Set<string>();

  /** Says what a start of the tool with this amount lacks. */
  lacking(usd: number): string[] {
    return [undefined, REASON].flatMap((reason) => {
      const given = this.approvals.filter(
        (each) => each.usd === usd && each.reason === reason && each.by !== 'rita',
      );
      const from = (group: string) =>
        new Set(given.flatMap(({ by }) => (GROUPS[by].includes(group) ? by : []))).size;
      const isMet = from('finance') >= 2 && (usd < LARGE || from('cfo') >= 1) && !this.isRefused;
      return isMet ? [] : (reason ?? 'the rule');
    });
  }
}
const notes = new Map<string, Notes>();
const notesOf = (runId: string) => notes.get(runId) as Notes;

const twoFromFinance = { count: 2, groups: ['finance'], excludeRequester: true };
const pay = defineTool({
  name: 'pay',
  input: z.object({ usd: z.number() }),
  approvers: ({ usd }) => (usd < LARGE ? twoFromFinance : [twoFromFinance, { groups: ['cfo'] }]),
  async execute({ usd }, ctx) {
    await ctx.requireApproval(REASON);
    notesOf(ctx.runId).starts.push({ usd, lacking: notesOf(ctx.runId).lacking(usd) });
  },
});
/** Fails the run beside `pay` whenever it is told to, so that the run can be retried while `pay` waits. */
const trip = defineTool({
  name: 'trip',
  waits: { expiresAfter: null },
  async execute(_, ctx) {
    const { trips } = notesOf(ctx.runId);
    for (let round = 0; (await ctx.ask(`Fail? (${round})`)) === 'yes'; round++)
      if (trips.size < trips.add(round).size) throw new StopRun('Tripped.');
  },
});
const model = scriptedModel([calling(call('pay', { usd: SMALL }), call('trip')), 'Done.']);
const patient = defineAgent({ name: 'patient', model, tools: [pay, trip] });
const waits = { expiresAfter: EXPIRES_AFTER_MS, onExpiry: 'approve' } as const;
const hasty = defineAgent({ name: 'hasty', model, tools: [pay, trip], waits });

/** Waits until `pay` has an open wait or a result, and `trip` has its question. Returns all of the waits of `pay`. */
function atRest(run: Run<unknown>) {
  return vi.waitFor(
    async () => {
      const all = await run.waits({ all: true });
      const open = (tool: string) => all.find((wait) => wait.tool === tool && !wait.decision && !wait.closed);
      const isOver = Boolean((await run.steps())[0]?.calls[0]?.result);
      const question = open('trip');
      if (!question || !(isOver || open('pay'))) throw new Error('The run is still moving.');
      return { isOver, question, ofPay: all.filter(({ tool }) => tool === 'pay') };
    },
    { timeout: 60_000, interval: 25 },
  );
}

async function decide(run: Run<unknown>, wait: Wait, act: Extract<Action, { by: Person }>): Promise<void> {
  const known = notesOf(run.id);
  const { by, type } = act;
  const options = { by: act.isShouting ? by.toUpperCase() : by, groups: GROUPS[by], timeout: '60s' } as const;
  if (type === 'deny') {
    known.isRefused ||= (await run.deny(wait.id, options)).status === 'applied';
    return;
  }
  const shown = Object(wait.args).usd;
  const approval = { by, usd: 'usd' in act ? act.usd : shown, reason: wait.reason };
  known.approvals.push(approval);
  const { status } = await run.approve(wait.id, {
    ...options,
    always: type === 'always',
    args: { usd: approval.usd },
  });
  known.seen.add(`${type} ${status}`);
  if (status !== 'applied') known.approvals = known.approvals.filter((each) => each !== approval);
  else if (approval.usd !== shown) Object.assign(known, { usd: approval.usd, approvals: [approval] });
}

async function play(run: Run<unknown>, actions: readonly Action[]): Promise<void> {
  const known = notesOf(run.id);
  // After the script, everybody approves in turn, so that most runs come to the point of paying.
  const ending = Array.from({ length: 12 }, (_, turn): Action => {
    return {
      type: 'approve',
      by: (['ann', 'bob', 'dee'] as const)[turn % 3] ?? 'ann',
      back: 0,
      isShouting: false,
    };
  });
  for (const act of [...actions, ...ending]) {
    const { isOver, question, ofPay } = await atRest(run);
    if (isOver) break;
    if ('by' in act) {
      await decide(run, ofPay.at(-1 - Math.min(act.back, ofPay.length - 1)) as Wait, act);
    } else if (act.type === 'expire') {
      await sleep(EXPIRES_AFTER_MS + 200);
    } else {
      await run.answer(question.id, 'yes', { timeout: '60s' });
      await run.result().catch(() => run.retry());
      known.seen.add('retry');
    }
  }
  const { question, isOver, ofPay } = await atRest(run);
  expect(isOver).toBe(true);
  if (ofPay.some(({ decision }) => decision?.expired)) known.seen.add('expiry');
  await run.answer(question.id, 'no');
  await run.result();
}

test('no call runs with arguments that lack their full quorum', async () => {
  const { client, startWorker } = await temporal.queue();
  await startWorker([patient, hasty]);
  const queue = [...fc.sample(script, { seed: SEED, numRuns: CASES }).entries()];
  await Promise.all(
    Array.from({ length: CASES_AT_ONCE }, async () => {
      for (let next = queue.shift(); next; next = queue.shift()) {
        const [index, actions] = next;
        const id = `case-${index}`;
        notes.set(id, new Notes());
        const agent = actions.some(({ type }) => type === 'expire') ? hasty : patient;
        await play(await client.start(agent, { id, prompt: 'Pay.', requester: 'rita' }), actions);
        const { starts, usd } = notesOf(id);
        expect(starts, JSON.stringify(actions)).toEqual(starts.length ? [{ usd, lacking: [] }] : []);
      }
    }),
  );

  // The property would hold for runs that never pay, so the cases must have reached what they are about.
  const all = [...notes.values()];
  expect(all.filter(({ starts }) => starts.length).length).toBeGreaterThan(CASES / 2);
  expect(all.some(({ starts }) => starts[0]?.usd === LARGE)).toBe(true);
  expect(all.some(({ isRefused }) => isRefused)).toBe(true);
  expect(all.flatMap(({ seen }) => [...seen])).toEqual(
    expect.arrayContaining([
      'edit applied',
      'approve already-decided',
      'approve invalid',
      'always invalid',
      'retry',
      'expiry',
    ]),
  );
}, 300_000);
