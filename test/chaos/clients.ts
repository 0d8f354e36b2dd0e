/** What a run's users do: start it, follow it, decide its waits and take its output. */
import { setTimeout as sleep } from 'node:timers/promises';
import { RunError, type RunEvent } from 'perdure';
import type { Client, Run } from 'perdure/client';
import { attend } from './deciders.js';
import type { Ending } from './ledger.js';
import { patiently } from './patiently.js';
import { REQUESTER } from './people.js';
import { undoJob } from './undo-job.js';
import { flowInputOf, type Job, promptOf, promptsOf } from './workload.js';
import type { World } from './world.js';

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
  const { name: id, model, tenant, undo } = job;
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
    if (undo) return undoJob(world, job, undo);
    ledger.add({ type: 'output', run: id, output: await outputAfterRetries(world, job) });
  }

  /** A log ends with a failure or a cancellation, and goes on if the run is retried or compensated. */
  async function follow(ending: Promise<unknown>): Promise<void> {
    const deciding: Promise<unknown>[] = [];
    let [after, failed, over] = [0, true, false];
    void ending.then(() => (over = true));
    for (let isLast = false; failed && !isLast; await sleep(100)) {
      isLast = over;
      await patiently(signal, async () => {
        for await (const event of client.run(id).events({ after, signal })) {
          [after, failed] = [event.offset, event.type === 'run-failed' || event.type === 'run-cancelled'];
          ledger.add({ type: 'event', run: id, event });
          if (event.type === 'wait-opened') deciding.push(noting(attend(world, job, event.wait)));
        }
      });
    }
    await Promise.all(deciding);
  }

  const prompt = promptOf(id, 1);
  const settings = { id, model, requester: REQUESTER, metadata: tenant && { tenant: tenant.name } };
  const isTidy = undo?.by === 'agent';
  const start = {
    run: () => client.start(isTidy ? 'tidyClerk' : 'clerk', { ...settings, prompt }),
    conversation: () => client.conversation('clerk', settings).post({ id: 'turn-0', prompt }),
    flow: () => client.start(isTidy ? 'tidyOffice' : 'office', { ...settings, context: flowInputOf(job) }),
  }[job.kind];
  await noting(
    patiently<unknown>(signal, start).then(() => {
      const ending = noting(job.kind === 'conversation' ? converse() : complete());
      return Promise.all([ending, noting(follow(ending))]);
    }),
  );
}

/** Retries a run once for each audit, which it mends first, and once for each cap, which it has raised first. */
async function outputAfterRetries(world: World, { name, tenant }: Job): Promise<unknown> {
  const { client, ledger, signal, owners } = world;
  const run = client.run(name);
  const retried = new Set<string>();
  for (;;) {
    try {
      return (await patiently(signal, () => run.result({ signal }))).output;
    } catch (error) {
      const label = /discrepancy at (\S+)!/.exec(String(error))?.[1];
      const cap = tenant?.onExceeded === 'fail' ? /\$([\d.]+) a month/.exec(String(error))?.[1] : undefined;
      const cause = label ?? cap;
      if (!cause || retried.has(cause)) throw error;
      if (label) ledger.add({ type: 'mended', label });
      else if (tenant) await owners.raise(tenant, Number(cap), signal);
      try {
        await patiently(signal, () => run.retry());
        retried.add(cause);
      } catch (refusal) {
        // An outage hid that the retry was made, or no worker has been up to close the failed workflow.
        if (!/has not failed|yet to close/.test(String(refusal))) throw refusal;
      }
    }
  }
}

export async function readEnding(client: Client, id: string): Promise<Ending> {
  const run = client.run(id);
  const { state, output, compensation } = await run.status();
  const log: RunEvent[] = [];
  for await (const event of run.events({ follow: false })) log.push(event);
  return {
    state,
    output,
    compensation,
    log,
    audit: await run.audit(),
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
