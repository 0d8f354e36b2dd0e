import { randomBytes } from 'node:crypto';
import type { Agent } from '../../agent/define/agent.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Client, Run, RunSummary } from '../../client.js';
import {
  acrossHandover,
  directLink,
  type Link,
  withClient,
  withEmbedded,
  withSignalLink,
} from '../connection.js';
import { Screen } from '../display/screen.js';
import type { HostingFlags } from '../flags/run.js';
import { observationOf } from '../hosting/observability.js';
import { stopOnSignals } from '../process/signals.js';
import { announceWaits, type WaitHandler } from './follower.js';

/** What a command needs to set a run going and follow it. */
export interface CommandContext {
  client: Client;
  screen: Screen;
  stop: AbortController;
  flags: HostingFlags;
  /** Makes a request of Temporal, which must be safe to repeat. */
  request<T>(attempt: () => Promise<T>): Promise<T>;
  /** Throws when the hosted worker would take up this run, and fail it for want of its agent. */
  checkServes(run: RunSummary): void;
  /** With `--agents` and no `--detach`, hosts a worker for as long as `use` lasts. */
  serve<T>(use: () => Promise<T>): Promise<T>;
  /** The means to follow a run: its waits are asked about in a terminal, and announced elsewhere. */
  following(
    run: Run,
    options?: { inChat: boolean },
  ): Promise<{ waits: WaitHandler; signal: AbortSignal; catchUp?: () => Promise<void> }>;
}

interface Needs {
  /** The agent that `--agents` must export. */
  agent?: string;
  /** Throws when that agent does not suit the command, before any server is started. */
  vet?(agent: Agent): void;
}

/** Chosen by the command, so that a start which has to be repeated cannot make a second run. */
export function newRunId(agent: string): string {
  return `${agent}-${randomBytes(6).toString('hex')}`;
}

export async function withCommandContext(
  flags: HostingFlags,
  { agent, vet }: Needs,
  use: (stage: CommandContext) => Promise<void>,
): Promise<void> {
  const screen = new Screen();
  screen.captureConsole();
  const file = flags.agents;
  const agents = file === undefined ? undefined : await load(file, flags);
  const hosted = agents && agent !== undefined ? find(agents, agent, file) : undefined;
  if (hosted) vet?.(hosted);
  const stop = stopOnSignals();
  const { signal } = stop;

  const enter = (link: Link) =>
    withClient(link, (client) => {
      signal.throwIfAborted();
      return use({
        ...{ client, screen, stop, flags },
        request: (attempt) => acrossHandover(link, signal, attempt),
        checkServes(run) {
          // A sub-agent is served along with the agent that calls it, exported or not.
          if (agents && !run.parent && !run.forkOf) find(agents, run.agent, file);
        },
        async serve(work) {
          if (!agents || flags.detach) return work();
          return (await import('../hosting/worker.js')).withWorker(
            { agents, link, flags, stop, role: 'guest' },
            work,
          );
        },
        async following(run, options) {
          const catchUp = async () =>
            (await import('./queued-signals.js')).untilSignalsJudged(link.options, run.id, signal);
          const waits =
            screen.terminal && process.stdin.isTTY
              ? (await import('./interactive-waits.js')).askInPlace(run, screen, flags, stop, options)
              : announceWaits(screen, flags);
          return { waits, signal, ...(agents && { catchUp }) };
        },
      });
    });
  if (agents) await withEmbedded(flags, { onFailure: (error) => stop.abort(error) }, enter);
  else if (flags.detach) await withSignalLink(flags, enter);
  else await enter(await directLink(flags));
}

function find(agents: Agent[], name: string, file: string | undefined): Agent {
  const found = agents.find((agent) => agent.name === name);
  if (found) return found;
  const names = agents.map((agent) => agent.name).join(', ');
  throw new PerdureError('unknown_agent', `${file} has no agent named "${name}". It exports: ${names}.`);
}

async function load(file: string, flags: HostingFlags): Promise<Agent[]> {
  // The worker is made after the run has started, which is too late to refuse its settings.
  observationOf(flags);
  (await import('../../telemetry/otlp.js')).otlpProtocol();
  return (await import('../loader/load-agents.js')).loadAgents(file, flags);
}
