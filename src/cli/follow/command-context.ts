import { randomBytes } from 'node:crypto';
import type { Agent } from '../../agent/define/agent.js';
import { PerdureError } from '../../agent/types/errors.js';
import type { Client, Run, RunSummary } from '../../client.js';
import {
  type ConnectionTarget,
  resolveTarget,
  retryDuringHandover,
  withClient,
  withEmbeddedTemporal,
  withRunningTemporal,
} from '../connection.js';
import { Screen } from '../display/screen.js';
import type { HostingFlags } from '../flags/run.js';
import { observabilityOptions } from '../hosting/observability.js';
import { invalidInput } from '../input/arguments.js';
import { stopOnSignals } from '../process/signals.js';
import { announceWaits, type FollowOptions } from './follower.js';

/** What a command needs in order to start a run and follow it. */
export interface CommandContext {
  client: Client;
  screen: Screen;
  stop: AbortController;
  flags: HostingFlags;
  /** Makes a request to Temporal. It is repeated during a handover of the embedded server, so that must be safe. */
  request<T>(attempt: () => Promise<T>): Promise<T>;
  /** Throws if `--agents` does not export the run's agent. The hosted worker would take up the run and fail it. */
  checkHostsAgentOf(run: RunSummary): void;
  /** Calls `use`. With `--agents` and without `--detach`, a worker runs until `use` ends. */
  withHostedWorker<T>(use: () => Promise<T>): Promise<T>;
  /** Returns the options for following a run. Its waits get prompts in a terminal, and are printed elsewhere. */
  followOptions(run: Run, options?: { inChat: boolean }): Promise<Omit<FollowOptions, 'turn'>>;
}

interface AgentRequirement {
  /** The agent that `--agents` must export. */
  agent?: string;
  /** Throws if that agent does not suit the command. It is called before any server is started. */
  checkAgent?(agent: Agent): void;
}

/** The command chooses the run's id itself, so that repeating the request to start cannot create a second run. */
export function newRunId(agent: string): string {
  return `${agent}-${randomBytes(6).toString('hex')}`;
}

/** Loads the agents of `--agents`, connects, and calls `use`. */
export async function withCommandContext(
  flags: HostingFlags,
  { agent, checkAgent }: AgentRequirement,
  use: (context: CommandContext) => Promise<void>,
): Promise<void> {
  const screen = new Screen();
  screen.captureConsole();
  const file = flags.agents;
  const agents = file === undefined ? undefined : await loadHostedAgents(file, flags);
  const hosted = agents && agent !== undefined ? findAgent(agents, agent, file) : undefined;
  if (hosted) checkAgent?.(hosted);
  const stop = stopOnSignals();
  const { signal } = stop;

  const useTarget = (target: ConnectionTarget) =>
    withClient(target, (client) => {
      signal.throwIfAborted();
      return use({
        client,
        screen,
        stop,
        flags,
        request: (attempt) => retryDuringHandover(target, signal, attempt),
        checkHostsAgentOf(run) {
          // A sub-agent is served along with the agent that calls it, exported or not.
          if (agents && !run.parent && !run.forkOf) findAgent(agents, run.agent, file);
        },
        async withHostedWorker(work) {
          if (!agents || flags.detach) return work();
          return (await import('../hosting/worker.js')).withWorker(
            { agents, target, flags, stop, role: 'guest' },
            work,
          );
        },
        async followOptions(run, options) {
          const catchUp = async () =>
            (await import('./queued-signals.js')).waitForQueuedSignals(target.options, run.id, signal);
          const waits =
            screen.terminal && process.stdin.isTTY
              ? (await import('./interactive-waits.js')).promptForWaits(run, screen, flags, stop, options)
              : announceWaits(screen, flags);
          return { waits, signal, ...(agents && { catchUp }) };
        },
      });
    });
  if (agents) await withEmbeddedTemporal(flags, { onFailure: (error) => stop.abort(error) }, useTarget);
  else if (flags.detach) await withRunningTemporal(flags, useTarget);
  else await useTarget(await resolveTarget(flags));
}

function findAgent(agents: Agent[], name: string, file: string | undefined): Agent {
  const found = agents.find((agent) => agent.name === name);
  if (found) return found;
  const names = agents.map((agent) => agent.name).join(', ');
  throw new PerdureError('unknown_agent', `${file} has no agent named "${name}". It exports: ${names}.`);
}

async function loadHostedAgents(file: string, flags: HostingFlags): Promise<Agent[]> {
  // These calls validate the worker's settings now, because the worker is created only after the run has started.
  observabilityOptions(flags);
  (await import('../../telemetry/otlp.js')).otlpProtocol();
  return (await import('../loader/load-agents.js')).loadAgents(file, flags);
}

export function checkNotFlow({ name, runtime }: Agent): void {
  if (runtime.flow)
    throw invalidInput(`"${name}" is a flow, and takes no messages. Start it with "perdure run".`);
}
