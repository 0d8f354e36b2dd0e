import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { type JSONRPCMessage, serializeMessage } from '@modelcontextprotocol/client';
import { getDefaultEnvironment } from '@modelcontextprotocol/client/stdio';
import { redact } from '../../agent/types/text.js';
import { inheritedProxyVariables } from '../../proxy/scope.js';
import { McpFailure } from '../failure.js';
import { secretsOf } from '../secrets.js';
import { programOf, type StdioEndpoint } from '../target.js';
import { waitAtMost } from '../wait-at-most.js';
import { StdoutReader } from './stdout-reader.js';
import type { McpTransport, TransportEvents } from './transport.js';

const MAX_MESSAGE_MIB = 128;
const STDERR_KEPT = 32_000;
const STDERR_SHOWN = 1500;
const GRACE_MS = 1000;
const HAS_GROUPS = process.platform !== 'win32';

/**
 * A server run as a child process. The SDK's own stdio transport cannot tell that a write failed, which is
 * what makes it safe to send a call again, and it leaves behind what a launcher such as npx started.
 */
export class StdioTransport implements McpTransport {
  onmessage: McpTransport['onmessage'];
  onclose: McpTransport['onclose'];
  readonly #target: StdioEndpoint;
  readonly #events: TransportEvents;
  readonly #stdout = new StdoutReader(MAX_MESSAGE_MIB * 2 ** 20, (message) => this.onmessage?.(message));
  #stderr = '';
  #child: ChildProcessWithoutNullStreams | undefined;
  #drained: Promise<unknown> = Promise.resolve();
  #ending: McpFailure | undefined;
  #closing: Promise<void> | undefined;

  constructor(target: StdioEndpoint, events: TransportEvents) {
    this.#target = target;
    this.#events = events;
  }

  /** By this and `stderr` the SDK knows a process, whose silence at the version probe marks an old server. */
  get pid(): number | undefined {
    return this.#child?.pid;
  }

  get stderr(): string {
    return this.#stderr;
  }

  async start(): Promise<void> {
    if (this.#closing) throw new McpFailure('was closed');
    const { command, args, env, cwd } = this.#target;
    try {
      // In a group of its own, the server outlives a Ctrl-C while the worker drains, and can be ended whole.
      const child = spawn(command, args, {
        cwd,
        env: environment(env),
        detached: HAS_GROUPS,
        windowsHide: true,
      });
      if (child.pid !== undefined) this.#watch(child);
      await once(child, 'spawn');
    } catch (error) {
      throw spawnFailure(this.#target, (error as NodeJS.ErrnoException).code);
    }
  }

  send(message: JSONRPCMessage): Promise<void> {
    return new Promise((resolve, reject) => {
      const refused = () => {
        this.#events.lost();
        // By the time that it has closed, the process has said why it stopped.
        void this.close().then(() => reject(new McpFailure('stopped reading requests', { unsent: true })));
      };
      if (!this.#child?.stdin.writable) return refused();
      this.#stdout.sent(message);
      this.#child.stdin.write(serializeMessage(message), (error) => {
        // A write cut short by our own side is not proof: its bytes may have been taken already.
        if ((error as NodeJS.ErrnoException | null | undefined)?.code === 'EPIPE') refused();
        else resolve();
      });
    });
  }

  explain(fault: McpFailure): McpFailure {
    // Redacting first means that the cut cannot leave half a secret.
    const tail = redact(this.#stderr, secretsOf(this.#target)).trim().slice(-STDERR_SHOWN).toWellFormed();
    const { message, retryable } = this.#ending ?? fault;
    return new McpFailure(tail ? `${message}. Its stderr ends: ${tail}` : message, {
      retryable,
      unsent: fault.unsent,
    });
  }

  close(): Promise<void> {
    this.#closing ??= this.#stop().then(() => {
      // Requests that were never written must fail as such before the SDK fails the rest as cut off.
      setImmediate(() => this.onclose?.());
    });
    return this.#closing;
  }

  #watch(child: ChildProcessWithoutNullStreams): void {
    this.#child = child;
    this.#drained = new Promise((resolve) => child.once('close', resolve));
    for (const source of [child, child.stdin, child.stdout, child.stderr]) {
      source.on('error', () => this.#events.lost());
    }
    child.stdout.on('data', (chunk: Buffer) => this.#read(chunk));
    child.stdout.once('end', () => this.#end());
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      const all = this.#stderr + text;
      this.#stderr = all.length > STDERR_KEPT ? all.slice(-STDERR_KEPT).replace(/^\S*/, '') : all;
    });
    child.once('exit', (code, signal) => {
      this.#end(new McpFailure(signal ? `was ended by ${signal}` : `exited with code ${code}`));
    });
  }

  #read(chunk: Buffer): void {
    if (!this.#stdout.append(chunk))
      this.#end(new McpFailure(`sent a message of more than ${MAX_MESSAGE_MIB} MiB`, { retryable: false }));
  }

  #end(why?: McpFailure): void {
    this.#ending ??= why;
    this.#events.lost();
    void this.close();
  }

  async #stop(): Promise<void> {
    const child = this.#child;
    if (!child) return;
    child.stdin.end();
    // The last signal is sent even after a clean exit, for helpers that the server left running.
    for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
      await waitAtMost(GRACE_MS, this.#drained);
      try {
        if (HAS_GROUPS && child.pid) process.kill(-child.pid, signal);
        else child.kill(signal);
      } catch {
        break;
      }
    }
    await waitAtMost(GRACE_MS, this.#drained);
    for (const pipe of [child.stdin, child.stdout, child.stderr]) pipe.destroy();
  }
}

/** Programs are found as in an npm script, except that a PATH given in `env` comes first. */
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

/** Made from the code alone, because Node's own error holds the arguments. */
function spawnFailure(target: StdioEndpoint, code = 'an unknown error'): McpFailure {
  const fatal = (why: string) => new McpFailure(`could not be started: ${why}`, { retryable: false });
  const command = `the command "${programOf(target)}"`;
  if (target.cwd !== undefined && !existsSync(join(target.cwd, '/'))) {
    return fatal(`its cwd "${target.cwd}" is not a folder`);
  }
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    const advice = /\s/.test(target.command)
      ? ', taken with what follows it as one name. Arguments belong in args'
      : '';
    return fatal(`${command} was not found${advice}`);
  }
  if (code === 'EACCES') return fatal(`${command} is not executable`);
  return new McpFailure(`could not be started: ${code}`);
}
