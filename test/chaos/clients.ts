/** What a run's users do: start it, follow it, decide its waits and take its output. */
import { setTimeout as sleep } from 'node:timers/promises';
import { PerdureError, RunError, type RunEvent, type Wait } from 'perdure';
import type { Client, Run } from 'perdure/client';
import { dice } from './dice.js';
import type { Storm } from './faults.js';
import type { Fleet } from './fleet.js';
import { type Answer, type Ending, type Ledger, only } from './ledger.js';
import { callsIn, flowInputOf, type Job, promptOf, promptsOf, receipt } from './workload.js';

export interface World extends Fleet {
  seed: number;
  ledger: Ledger;
  storm: Storm;
  /** Aborts when the runs have had their time. */
  signal: AbortSignal;
}

/** After this much calm, a call that has not reached the ledger is taken never to have started. */
const SETTLE_MS = 4000;

/** Starts a run that calls a bad tool, and notes trouble unless the run fails with an error that names the tool. */
export async function driveVandal({ client, ledger, signal }: World, tool: string): Promise<void> {
  const ended = await patiently(signal, async () =>
    (await client.start('vandal', { id: tool, prompt: tool })).result({ signal }),
  ).catch((error: unknown) => error);
  if (ended instanceof RunError && ended.code === 'tool_failed' && ended.tool === tool) return;
  ledger.add({
    type: 'trouble',
    run: tool,
    message: `It should have failed for its tool, and gave ${String(ended)}`,
  });
}

export async function driveJob(world: World, job: Job): Promise<void> {
  const { client, ledger, signal } = world;
  const { name: id, model } = job;
  const noting = (work: Promise<unknown>) =>
    work.catch((error) =>
      ledger.add({ type: 'trouble', run: id, message: signal.aborted ? 'Its time ran out.' : String(error) }),
    );

  async function converse(): Promise<void> {
    for (const [turn, prompt] of promptsOf(job).entries()) {
      const { output } = await patiently(signal, () =>
        client.run(id).send({ id: `turn-${turn}`, prompt }, { signal }),
      );
      ledger.add({ type: 'output', run: id, output });
    }
    await patiently(signal, () => client.run(id).finish());
  }

  async function complete(): Promise<void> {
    ledger.add({ type: 'output', run: id, output: await outputAfterRetries(world, client.run(id)) });
  }

  /** A log ends with a failure, and goes on if the run is retried. */
  async function follow(ending: Promise<unknown>): Promise<void> {
    const deciding: Promise<unknown>[] = [];
    let [after, failed, over] = [0, true, false];
    void ending.then(() => (over = true));
    for (let isLast = false; failed && !isLast; await sleep(100)) {
      isLast = over;
      await patiently(signal, async () => {
        for await (const event of client.run(id).events({ after, signal })) {
          [after, failed] = [event.offset, event.type === 'run-failed'];
          ledger.add({ type: 'event', run: id, event });
          if (event.type === 'wait-opened') deciding.push(noting(attend(world, job, event.wait)));
        }
      });
    }
    await Promise.all(deciding);
  }

  const prompt = promptOf(id, 1);
  const start = {
    run: () => client.start('clerk', { id, model, prompt }),
    conversation: () => client.conversation('clerk', { id, model }).post({ id: 'turn-0', prompt }),
    flow: () => client.start('office', { id, model, context: flowInputOf(job) }),
  }[job.kind];
  await noting(
    patiently<unknown>(signal, start).then(() => {
      const ending = noting(job.kind === 'conversation' ? converse() : complete());
      return Promise.all([ending, noting(follow(ending))]);
    }),
  );
}

/** Mends what an audit complains of, and retries the run, once for each audit. */
async function outputAfterRetries({ ledger, signal }: World, run: Run): Promise<unknown> {
  const retried = new Set<string>();
  for (;;) {
    try {
      return (await patiently(signal, () => run.result({ signal }))).output;
    } catch (error) {
      const label = /discrepancy at (\S+)!/.exec(String(error))?.[1];
      if (!label || retried.has(label)) throw error;
      ledger.add({ type: 'mended', label });
      try {
        await patiently(signal, () => run.retry());
        retried.add(label);
      } catch (refusal) {
        // An outage hid that the retry was made, or no worker has been up to close the failed workflow.
        if (!/has not failed|yet to close/.test(String(refusal))) throw refusal;
      }
    }
  }
}

/** Decides a wait at the root. A decision that was acknowledged is never sent again. */
async function attend(world: World, job: Job, wait: Wait): Promise<void> {
  const { client, ledger, seed, signal } = world;
  const { label } = wait.args as { label: string };
  const run = client.run(job.name);

  async function decide(answer: Answer): Promise<void> {
    const roll = dice(seed, `${label}/${answer.by}`);
    // Some deciders do not stay for the verdict, and are told `queued`.
    const options = { by: answer.by, timeout: roll.chance(0.3) ? 1 : 5000 };
    await sleep(roll.between(0, 30));
    const decision = { run: job.name, wait, answer };
    ledger.add({ type: 'decision-sent', ...decision });
    const result = await patiently(signal, () => {
      if (answer.value !== undefined) return run.answer(wait.id, answer.value, options);
      if (answer.approved) return run.approve(wait.id, options);
      return run.deny(wait.id, { ...options, note: receipt(label, false) });
    });
    ledger.add({ type: 'decision-reported', ...decision, result });
  }

  if (wait.kind === 'outcome')
    return decide({ by: 'operator', value: await investigate(world, wait, label) });
  const { verdict } = callsIn(job).find((call) => call.label === label) ?? {};
  if (!verdict) throw new Error(`A wait of kind ${wait.kind} opened for ${label}, which needs none.`);
  await sleep(dice(seed, label).between(0, 2000));
  await Promise.all([
    verdict !== 'deny' && decide({ by: 'approver', approved: true }),
    verdict !== 'approve' && decide({ by: 'denier', approved: false }),
  ]);
}

/** Looks a call up by its key, and asks for a retry only once no earlier start can still take effect. */
async function investigate(
  { ledger, workers, storm, signal }: World,
  wait: Wait,
  label: string,
): Promise<Answer['value']> {
  const ours = ({ key }: { key: string }) => key === wait.idempotencyKey;
  for (; ; await sleep(250, undefined, { signal })) {
    const entries = ledger.read();
    if (only(entries, 'tool-effect').some(ours)) return { action: 'result', result: receipt(label, true) };
    const starts = only(entries, 'tool-started').filter(ours);
    if (starts.some(({ worker }) => workers.isAlive(worker))) continue;
    const earlier = only(entries, 'decision-sent').filter(
      (sent) => sent.wait.idempotencyKey === wait.idempotencyKey && sent.wait.id !== wait.id,
    );
    const retries = new Set(earlier.map((sent) => sent.wait.id)).size;
    if (starts.length > retries || storm.calmMs > SETTLE_MS) return { action: 'retry' };
  }
}

export async function readEnding(client: Client, id: string): Promise<Ending> {
  const run = client.run(id);
  const { state, output } = await run.status();
  const log: RunEvent[] = [];
  for await (const event of run.events({ follow: false })) log.push(event);
  return {
    state,
    output,
    log,
    waits: await run.waits({ all: true }),
    transcripts: await transcripts(client, run),
  };
}

async function transcripts(client: Client, run: Run): Promise<Ending['transcripts']> {
  const found = [{ runId: run.id, messages: await run.messages() }];
  for (const { id } of await client.runs({ parent: run.id }))
    found.push(...(await transcripts(client, client.run(id))));
  return found;
}

/** Repeats a request for as long as a service is down, and for no other reason. */
async function patiently<T>(signal: AbortSignal, request: () => Promise<T>): Promise<T> {
  for (; ; await sleep(300, undefined, { signal })) {
    try {
      return await request();
    } catch (error) {
      const ours = error instanceof PerdureError && !(error instanceof RunError);
      if (!ours || !['store_unavailable', 'temporal_unavailable'].includes(error.code)) throw error;
    }
  }
}
