import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { type JSONRPCMessage, serializeMessage } from '@modelcontextprotocol/client';
import { getDefaultEnvironment } from '@modelcontextprotocol/client/stdio';
import { redact } from '../../agent/types/text.js';
import { inheritedProxyVariables } from '../../proxy/scope.js';
import { programOf, type StdioEndpoint } from '../endpoint.js';
import { McpFailure } from '../failure.js';
import { endpointSecrets } from '../secrets.js';
import { waitAtMost } from '../wait-at-most.js';
import { MAX_MESSAGE_BYTES, messageTooLarge } from './message-limit.js';
import { StdoutReader } from './stdout-reader.js';
import type { McpTransport, TransportEvents } from './transport.js';

const MAX_STDERR_BUFFERED = 32_000;
const MAX_STDERR_SHOWN = 1500;
const GRACE_MS = 1000;
const HAS_PROCESS_GROUPS = process.platform !== 'win32';

/**
 * Runs a server as a child process.
 *
 * The SDK's own stdio transport is not used, for two reasons. It does not report that a write failed, and
 * only that report makes it safe to send a call again. It also leaves running the processes that a launcher
 * such as npx started.
 */
export class StdioTransport implements McpTransport {
  onmessage: McpTransport['onmessage'];
  onclose: McpTransport['onclose'];
  readonly #endpoint: StdioEndpoint;
  readonly #events: TransportEvents;
  readonly #stdout = new StdoutReader(MAX_MESSAGE_BYTES, (message) => this.onmessage?.(message));
  #stderr = '';
  #child: ChildProcessWithoutNullStreams | undefined;
  #pipesClosed: Promise<unknown> = Promise.resolve();
  #endReason: McpFailure | undefined;
  #closing: Promise<void> | undefined;

  constructor(endpoint: StdioEndpoint, events: TransportEvents) {
    this.#endpoint = endpoint;
    this.#events = events;
  }

  /**
   * The SDK recognises a stdio transport by `pid` and `stderr`. It then takes an unanswered version probe to
   * mean an old server.
   */
  get pid(): number | undefined {
    return this.#child?.pid;
  }

  get stderr(): string {
    return this.#stderr;
  }

  async start(): Promise<void> {
    if (this.#closing) throw new McpFailure('was closed');
    const { command, args, env, cwd } = this.#endpoint;
    try {
      // In a process group of its own, the server survives a Ctrl-C while the worker drains, and can be
      // killed together with its children.
      const child = spawn(command, args, {
        cwd,
        env: environment(env),
        detached: HAS_PROCESS_GROUPS,
        windowsHide: true,
      });
      if (child.pid !== undefined) this.#watch(child);
      await once(child, 'spawn');
    } catch (error) {
      throw spawnFailure(this.#endpoint, (error as NodeJS.ErrnoException).code);
    }
  }

  send(message: JSONRPCMessage): Promise<void> {
    return new Promise((resolve, reject) => {
      const rejectAsUnsent = () => {
        this.#events.lost();
        // The rejection waits for the close, because by then the process has written why it stopped.
        void this.close().then(() => reject(new McpFailure('stopped reading requests', { unsent: true })));
      };
      if (!this.#child?.stdin.writable) return rejectAsUnsent();
      this.#stdout.sent(message);
      this.#child.stdin.write(serializeMessage(message), (error) => {
        // Only EPIPE proves that the server did not get the request. If our own side ended the write, the
        // server may have read the bytes already.
        if ((error as NodeJS.ErrnoException | null | undefined)?.code === 'EPIPE') rejectAsUnsent();
        else resolve();
      });
    });
  }

  explain(failure: McpFailure): McpFailure {
    // The text is redacted before it is cut, so that the cut cannot leave half a secret.
    const tail = redact(this.#stderr, endpointSecrets(this.#endpoint))
      .trim()
      .slice(-MAX_STDERR_SHOWN)
      .toWellFormed();
    const { message, retryable } = this.#endReason ?? failure;
    return new McpFailure(tail ? `${message}. Its stderr ends: ${tail}` : message, {
      retryable,
      unsent: failure.unsent,
    });
  }

  close(): Promise<void> {
    this.#closing ??= this.#stop().then(() => {
      // A request that was never written must fail as unsent before the SDK fails all the others as cut off.
      setImmediate(() => this.onclose?.());
    });
    return this.#closing;
  }

  #watch(child: ChildProcessWithoutNullStreams): void {
    this.#child = child;
    this.#pipesClosed = new Promise((resolve) => child.once('close', resolve));
    for (const source of [child, child.stdin, child.stdout, child.stderr]) {
      source.on('error', () => this.#events.lost());
    }
    child.stdout.on('data', (chunk: Buffer) => this.#read(chunk));
    child.stdout.once('end', () => this.#end());
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      const all = this.#stderr + text;
      this.#stderr =
        all.length > MAX_STDERR_BUFFERED ? all.slice(-MAX_STDERR_BUFFERED).replace(/^\S*/, '') : all;
    });
    child.once('exit', (code, signal) => {
      this.#end(new McpFailure(signal ? `was ended by ${signal}` : `exited with code ${code}`));
    });
  }

  #read(chunk: Buffer): void {
    if (!this.#stdout.append(chunk)) this.#end(messageTooLarge());
  }

  #end(why?: McpFailure): void {
    this.#endReason ??= why;
    this.#events.lost();
    void this.close();
  }

  async #stop(): Promise<void> {
    const child = this.#child;
    if (!child) return;
    child.stdin.end();
    // The signals are sent even after a clean exit, to end any processes that the server left running.
    for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
      await waitAtMost(GRACE_MS, this.#pipesClosed);
      try {
        if (HAS_PROCESS_GROUPS && child.pid) process.kill(-child.pid, signal);
        else child.kill(signal);
      } catch {
        break;
      }
    }
    await waitAtMost(GRACE_MS, this.#pipesClosed);
    for (const pipe of [child.stdin, child.stdout, child.stderr]) pipe.destroy();
  }
}

/**
 * Builds the server's environment. Programs are found as in an npm script, except that a PATH in `env` comes
 * first.
 */
function environment(env: Record<string, string>): Record<string, string> {
  const inherited = getDefaultEnvironment();
  const bins: string[] = [];
  for (let folder = process.cwd(); ; folder = dirname(folder)) {
    bins.push(join(folder, 'node_modules', '.bin'));
    if (folder === dirname(folder)) break;
  }
  const path = [env.PATH, ...bins, inherited.PATH, dirname(process.execPath)];
  return {
    ...inherited,
    ...inheritedProxyVariables(env),
    ...env,
    PATH: path.filter(Boolean).join(delimiter),
  };
}

/** Uses only the error's code, because Node's own error holds the arguments, which may be secret. */
function spawnFailure(endpoint: StdioEndpoint, code = 'an unknown error'): McpFailure {
  const fatal = (why: string) => new McpFailure(`could not be started: ${why}`, { retryable: false });
  const command = `the command "${programOf(endpoint)}"`;
  if (endpoint.cwd !== undefined && !existsSync(join(endpoint.cwd, '/'))) {
    return fatal(`its cwd "${endpoint.cwd}" is not a folder`);
  }
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    const advice = /\s/.test(endpoint.command)
      ? ', taken with what follows it as one name. Arguments belong in args'
      : '';
    return fatal(`${command} was not found${advice}`);
  }
  if (code === 'EACCES') return fatal(`${command} is not executable`);
  return new McpFailure(`could not be started: ${code}`);
}
