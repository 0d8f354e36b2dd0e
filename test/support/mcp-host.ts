import { execFileSync } from 'node:child_process';
import { mcpServer } from 'perdure';
import { onTestFinished } from 'vitest';
import type { ToolsetScope } from '../../src/agent/tool.js';
import type { McpServerOptions } from '../../src/mcp/server.js';

/** Holds a server as a worker does, for tests that must act between a listing and a call. */
export function host(options: McpServerOptions) {
  const toolset = mcpServer(options);
  const warnings: string[] = [];
  const pool = new Map<object, { close(): Promise<void> }>();
  const scope: ToolsetScope = {
    shared(key, create) {
      if (!pool.has(key)) pool.set(key, create());
      return pool.get(key) as ReturnType<typeof create>;
    },
    warn: (message) => void (warnings.includes(message) || warnings.push(message)),
  };
  const close = async () => void (await Promise.all([...pool.values()].map((held) => held.close())));
  onTestFinished(close);

  const context = (signal = new AbortController().signal) => ({
    ...{ runId: 'run', agent: 'agent', step: 1, context: undefined, deps: undefined, signal },
    ...{ callId: 'call', idempotencyKey: 'key-1', attempt: 1 },
  });
  const list = (signal?: AbortSignal) => toolset.list(context(signal), scope);
  const names = async () => (await list()).map(({ name }) => name);
  async function tool(name = 'act') {
    const found = (await list()).find((candidate) => candidate.name === name);
    if (!found) throw new Error(`There is no tool "${name}".`);
    const call = async (args: object = {}, signal?: AbortSignal) =>
      found.runtime.execute(args, context(signal));
    return { ...found.runtime, call };
  }
  const call = async (args: object = {}, signal?: AbortSignal) => (await tool()).call(args, signal);
  return { toolset, warnings, list, names, tool, call, close };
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
