import { tmpdir } from 'node:os';
import { join, resolve, sep } from 'node:path';
import type { ToolContext } from '../../agent/define/context.js';
import { millisIn } from '../../agent/types/policies.js';
import { BoundedOutput } from './bounded-output.js';
import { bubblewrap } from './bubblewrap.js';
import { cannotIsolate, realPath } from './mounts.js';
import type { SandboxSettings } from './options.js';
import { parseHostPattern } from './url-patterns.js';
import { Workspaces } from './workspaces.js';

/** The proxy and its certificate library are loaded by the first command that may use the network. */
const loadProxy = () => import('./proxy/proxy.js');

export interface ShellResult {
  /** Null when the command ran out of time. */
  exitCode: number | null;
  /** Stdout and stderr together. */
  output: string;
  /** Facts that the output may not show, such as a timeout or a request that the proxy denied. */
  notes?: string[];
}

/** Runs one tool's commands on a worker. */
export class Shell {
  readonly #settings: SandboxSettings;
  readonly #home = resolve(process.env.PERDURE_HOME || '.perdure');
  readonly #workspaces: Workspaces;

  constructor(settings: SandboxSettings) {
    const { workspaces = join(this.#home, 'workspaces'), keepFor, timeout } = settings;
    this.#settings = settings;
    this.#workspaces = new Workspaces(resolve(workspaces), millisIn(timeout) + millisIn(keepFor));
  }

  async run(script: string, ctx: ToolContext): Promise<ShellResult> {
    const { name, network, timeout, maxOutputBytes, backend = bubblewrap } = this.#settings;
    const workspace = await this.#workspaces.open(name, ctx);
    const readable = await this.#readable();
    const output = new BoundedOutput(maxOutputBytes);
    const proxy = network.length ? await (await loadProxy()).startProxy(network, ctx) : undefined;
    const stopping = new AbortController();
    const stop = () => stopping.abort();
    const timer = setTimeout(stop, millisIn(timeout));
    ctx.signal.addEventListener('abort', stop);
    try {
      ctx.signal.throwIfAborted();
      const exitCode = await backend.run({
        script,
        workspace: workspace.path,
        readable,
        hidden: this.#hidden(),
        env: { ...this.#loopback(), ...this.#settings.env },
        proxy: proxy?.address,
        signal: stopping.signal,
        onOutput: (bytes) => output.add(bytes),
      });
      ctx.signal.throwIfAborted();
      const timedOut = stopping.signal.aborted;
      const notes = [
        workspace.isNew && 'This command began in a new, empty workspace.',
        ctx.attempt > 1 &&
          'An earlier attempt at this command was cut off, and may have done part of its work.',
        timedOut && `The command was stopped at its limit of ${millisIn(timeout) / 1000} seconds.`,
        ...(proxy?.problems ?? []),
      ].filter((note) => note !== false);
      return {
        exitCode: timedOut ? null : exitCode,
        output: output.text(),
        ...(notes.length ? { notes } : {}),
      };
    } finally {
      clearTimeout(timer);
      ctx.signal.removeEventListener('abort', stop);
      await proxy?.close();
    }
  }

  async #readable(): Promise<string[]> {
    const paths = this.#settings.readable.map((path) => resolve(path));
    const workspaces = (await realPath(this.#workspaces.root)) + sep;
    for (const path of paths) {
      if ((await realPath(path)).startsWith(workspaces))
        throw cannotIsolate(`${path} is part of a workspace`);
    }
    return paths;
  }

  /** The temporary folder is hidden because it contains the sockets of other commands' proxies. */
  #hidden(): string[] {
    const secrets = this.#settings.network.flatMap(
      ({ credential }) => (credential?.env && process.env[`${credential.env}_FILE`]?.trim()) || [],
    );
    return [this.#workspaces.root, this.#home, tmpdir(), ...secrets].map((path) => resolve(path));
  }

  /**
   * Exempts loopback from the proxy, so that a command can reach a server that it has started itself. A name
   * that a rule uses is not exempt, since it then means a server on the worker.
   */
  #loopback(): Record<string, string> {
    const named = this.#settings.network.map(({ host }) => parseHostPattern(host)?.name);
    const own = ['localhost', '127.0.0.1'].filter((name) => !named.includes(name)).join(',');
    return named.length ? { no_proxy: own, NO_PROXY: own } : {};
  }
}
