import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineAgent, defineTool } from 'perdure';
import { functionModel } from 'perdure/testing';
import { z } from 'zod';

const ledger = process.env.LEDGER ?? '';
const input = z.object({ label: z.string() });
const never = () => new Promise<never>(() => undefined);

async function untilReleased({ label }: z.infer<typeof input>) {
  appendFileSync(ledger, `${label}\n`);
  while (!existsSync(`${ledger}.released`)) await sleep(20);
  return label;
}

const FAULTS: Record<string, () => unknown> = {
  reject_and_return() {
    void Promise.reject(new Error('Nobody awaits this.'));
    return 'Fine.';
  },
  throw_from_timer() {
    setTimeout(() => {
      throw new Error('Nobody catches this.');
    }, 20);
    return never();
  },
  // The pause lets the calls that were lost along with this one start again first.
  exit: () => sleep(300).then(() => process.exit(3)),
  async fill_heap() {
    await sleep(300);
    for (const kept: number[][] = []; ; ) kept.push(new Array(2 ** 20).fill(0));
  },
  block() {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 7000);
    return 'Done.';
  },
};

// This timer belongs to no run.
setInterval(() => {
  if (existsSync(`${ledger}.crash`)) throw new Error('The application has a bug.');
}, 50).unref();

const policy = { heartbeatTimeout: '2s', initialDelay: 50, maxDelay: 50, attempts: 2 } as const;

/** Calls the tool that its prompt names, with the label that follows. */
export const clerk = defineAgent({
  name: 'clerk',
  model: functionModel(({ messages: [first] }, { step }) => {
    const [name = '', label = ''] =
      JSON.stringify(first)
        .match(/(?<="text":")[^"]+/)?.[0]
        .split(' ') ?? [];
    return step === 1 ? { calls: [{ name, args: { label } }] } : 'Done.';
  }),
  tools: [
    defineTool({ name: 'work', input, execute: untilReleased }),
    defineTool({ name: 'pay', input, execute: untilReleased, once: true }),
    defineTool({
      name: 'slow',
      input,
      async execute({ label }) {
        appendFileSync(ledger, `${label}\n`);
        await sleep(4000);
      },
    }),
    ...Object.entries(FAULTS).map(([name, execute]) => defineTool({ name, input, execute })),
  ],
  policies: { model: policy, tool: policy },
});
