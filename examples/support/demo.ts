/** Runs the support agent, kills its worker while a refund waits for approval, and checks what ran. */
import './env.js';
import { join } from 'node:path';
import type { Wait } from 'perdure';
import { createTestEnvironment } from 'perdure/testing';
import type { support } from './agent.js';
import { audit, readLedger } from './ledger.js';
import { modelIds } from './model.js';
import { startWorker } from './worker-process.js';

const say = (who: string, what: string) => console.log(`${who.padEnd(10)}${what}`);

say(
  'model',
  modelIds.join(', ') ||
    'scripted, because none of OPENAI_API_KEY, ANTHROPIC_API_KEY and PERDURE_MODEL is set',
);

const temporal = await createTestEnvironment();
say('temporal', `embedded, at ${temporal.options.address}`);
const ledger = join(temporal.options.home, 'ledger.jsonl');
process.env.SUPPORT_LEDGER = ledger;

const stop = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => stop.abort(new Error('Interrupted.')));

function newWorker() {
  const started = startWorker({ ...temporal.options, tls: false }, (error) => stop.abort(error));
  say('worker', `started as process ${started.pid}`);
  return started;
}

let worker = newWorker();
let replaced = false;

async function replaceWorker(meanwhile?: () => Promise<void>) {
  await worker.kill('SIGKILL');
  say('worker', `process ${worker.pid} killed with SIGKILL, so no worker is up`);
  await meanwhile?.();
  worker = newWorker();
  replaced = true;
}

/** Stands in for a person. A decision is a signal, which Temporal keeps until there is a worker. */
async function decide({ id, runId, tool }: Wait) {
  const action = tool === 'refund' ? 'approve' : 'deny';
  const { status } = await temporal.client.run(runId)[action](id, { by: 'demo', timeout: '1s' });
  say('signal', `${action} ${tool}: ${status}`);
}

try {
  const prompt = 'My teapot, order A-1042, arrived broken. Please refund it.';
  say('customer', prompt);
  const run = await temporal.client.start<typeof support>('support', {
    id: 'ticket-7',
    prompt,
    context: { customerId: 'c-7' },
  });

  // The work that the run needed. It is keyed by step or call id, so that a retry is not counted as new work.
  const needed = new Map<number | string, string>();
  for await (const event of run.events({ signal: stop.signal })) {
    if (event.type === 'model-finished') needed.set(event.step, 'model');
    if (event.type === 'warning') say('warning', event.message);
    if (event.type === 'model-discarded') say('model', `attempt discarded: ${event.reason}`);
    if (event.type === 'tool-started') {
      needed.set(event.callId, event.tool);
      say('tool', `${event.tool} ${JSON.stringify(event.args)}`);
    }
    if (event.type === 'wait-opened') {
      const { wait } = event;
      say('waiting', `${wait.tool} ${JSON.stringify(wait.args)} needs approval`);
      if (wait.tool === 'refund' && !replaced) await replaceWorker(() => decide(wait));
      else await decide(wait);
    }
  }

  const { output } = await run.result({ signal: stop.signal });
  if (!replaced)
    say('note', 'The model asked for no refund, so there was no wait in which to kill the worker.');
  console.log(`\nResult: ${JSON.stringify(output, null, 2)}\n`);

  const { rows, matches } = audit(readLedger(ledger), [...needed.values()]);
  console.log('From the ledger that the model and the tools write, outside the store:');
  console.table(Object.fromEntries(rows.map(({ work, ...counts }) => [work, counts])));
  if (!matches) throw new Error('The ledger does not match the run.');
  console.log('No finished work ran twice.');
} catch (error) {
  const cause = stop.signal.reason ?? error;
  console.error(cause instanceof Error ? cause.message : cause);
  process.exitCode = 1;
} finally {
  await worker.kill(stop.signal.aborted ? 'SIGKILL' : 'SIGTERM');
  await temporal.close();
}
