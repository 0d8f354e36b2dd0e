import { execFileSync } from 'node:child_process';
import { mcpServer, type ToolContext, type Toolset } from 'perdure';
import { onTestFinished } from 'vitest';
import type { ToolsetScope } from '../../src/agent/define/tool.js';
import type { McpServerOptions } from '../../src/mcp/server.js';

/** Holds a server as a worker does, for tests that must act between a listing and a call. */
export function host(options: McpServerOptions, worker = testWorker(), run: Lent = {}) {
  return hostToolset(mcpServer(options), worker, run);
}

/** What a worker lends its toolsets. `pool` may hold instances for it to use in place of new ones. */
export function testWorker(pool = new Map<object, { close(): Promise<void> }>()) {
  const warnings: string[] = [];
  const scope: ToolsetScope = {
    shared(key, create) {
      if (!pool.has(key)) pool.set(key, create());
      return pool.get(key) as ReturnType<typeof create>;
    },
    warn: (message) => void (warnings.includes(message) || warnings.push(message)),
    list: (toolset, ctx) => toolset.list(ctx, scope),
  };
  const close = async () => void (await Promise.all([...pool.values()].map((held) => held.close())));
  onTestFinished(close);
  return { scope, warnings, close };
}

/** `ask` answers what a server asks of a person. */
type Lent = Partial<Omit<ToolContext, 'ask'>> & { ask?: ToolContext['control']['askInline'] };

export function hostToolset(toolset: Toolset, worker = testWorker(), { ask, ...run }: Lent = {}) {
  const { scope, warnings, close } = worker;
  const absent = () => Promise.reject(new Error('This test has no run.'));
  const context = (signal = new AbortController().signal): ToolContext => ({
    runId: 'run',
    agent: 'agent',
    step: 1,
    context: undefined,
    deps: undefined,
    signal,
    callId: 'call',
    idempotencyKey: 'key-1',
    attempt: 1,
    requester: undefined,
    approvals: [],
    progress: () => {},
    messages: absent,
    usage: absent,
    state: { get: absent, set: absent },
    requestModel: absent,
    requireApproval: absent,
    defer: absent,
    ask: absent,
    setMetadata: absent,
    control: { askInline: ask ?? absent, confirm: absent, delegate: absent, handOff: absent },
    memory: () => ({ get: absent, set: absent, delete: absent, list: absent, history: absent }),
    artifacts: { save: absent, load: absent },
    ...run,
  });
  const list = async (signal?: AbortSignal) => (await toolset.list(context(signal), scope)).tools;
  const names = async () => (await list()).map(({ name }) => name);
  async function tool(name = 'act') {
    const found = (await list()).find((candidate) => candidate.name === name);
    if (!found) throw new Error(`There is no tool "${name}".`);
    const call = async (args: object = {}, signal?: AbortSignal) =>
      found.runtime.execute(args, context(signal));
    return { ...found.runtime, call };
  }
  const call = async (args: object = {}, signal?: AbortSignal) => (await tool()).call(args, signal);
  return { toolset, warnings, list, names, tool, call, close, context };
}

export async function failureOf(work: Promise<unknown>): Promise<Error> {
  const [outcome] = await Promise.allSettled([work]);
  if (outcome.status === 'fulfilled') throw new Error('It was expected to fail.');
  return outcome.reason;
}

/** Synchronous, so that this process cannot notice an exit meanwhile. A zombie is not running. */
export function isRunning(pid: number | undefined): boolean {
  if (pid === undefined) throw new Error('The process never started.');
  try {
    const state = execFileSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' }).trim();
    // "l" means that other threads, which keep the process's pipes open, have yet to end.
    return !state.startsWith('Z') || state.includes('l');
  } catch (error) {
    if ((error as { status?: number }).status === 1) return false;
    throw error;
  }
}
