import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
/** The path of an agents file for the CLI to load. */
export const agentsFile = (name: string) => here(`./agents-files/${name}`);
export const AGENTS = agentsFile('assorted.ts');
export const TEAM = agentsFile('team.ts');
const CLI = [
  // A command ends before V8's optimizing compiler has paid for itself. Without it, the command costs a fifth less.
  '--no-opt',
  // This keeps the CLI under test off port 7233, whatever it is asked to do.
  `--require=${here('../cli/fixtures/divert-default-port.cjs')}`,
  here('../../dist/cli/main.js'),
];
/** Each test starts several processes, and many tests share a machine that may have two cores. */
export const TEST_TIMEOUT_MS = 180_000;
const PATIENCE_MS = 90_000;
/** Options for an `expect.poll` that runs the CLI, which costs a second of processor time at each try. */
export const CLI_POLL = { timeout: PATIENCE_MS, interval: 3000 };

export interface Finished {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Launched {
  child: ChildProcessWithoutNullStreams;
  /** What it has written so far. */
  output: { stdout: string; stderr: string };
  finished: Promise<Finished>;
  /** Waits until stdout or stderr matches. */
  sees(pattern: RegExp): Promise<RegExpExecArray>;
}

interface LaunchOptions {
  env?: Record<string, string>;
  terminal?: boolean;
}

export async function eventually<T>(
  look: () => T | Promise<T>,
  explain: () => string,
): Promise<NonNullable<T>> {
  for (const giveUpAt = Date.now() + PATIENCE_MS; Date.now() < giveUpAt; ) {
    const startedAt = Date.now();
    const found = await look();
    if (found) return found;
    // A look that runs the CLI is costly, so it must not follow the last one at once.
    await sleep(20 + Date.now() - startedAt);
  }
  throw new Error(`Gave up waiting for ${explain()}`);
}

/** An empty working directory, and the built CLI to run in it. */
export class Project {
  readonly folder = realpathSync(mkdtempSync(join(tmpdir(), 'perdure-cli-')));
  readonly env: Record<string, string> = {};
  readonly #launched: Launched[] = [];

  path(name: string): string {
    return join(this.folder, name);
  }

  write(name: string, content: string | Buffer = ''): void {
    writeFileSync(this.path(name), content);
  }

  read(name: string): string {
    return existsSync(this.path(name)) ? readFileSync(this.path(name), 'utf8') : '';
  }

  async appears(name: string): Promise<void> {
    await eventually(
      () => existsSync(this.path(name)),
      () => name,
    );
  }

  launch(args: string[], options: LaunchOptions = {}): Launched {
    return options.terminal
      ? this.#spawn(
          'python3',
          [here('../cli/fixtures/terminal.py'), process.execPath, ...CLI, ...args],
          options,
        )
      : this.#spawn(process.execPath, [...CLI, ...args], options);
  }

  run(args: string[], { input, ...options }: LaunchOptions & { input?: Buffer } = {}): Promise<Finished> {
    const { child, finished } = this.launch(args, options);
    child.stdin.end(input);
    return finished;
  }

  /** Runs a command line that the CLI printed, as if it had been pasted into a shell. */
  paste(line: string): Promise<Finished> {
    const script = `perdure() { "$0" "\${cli[@]}" "$@"; }; cli=("$@"); ${line}`;
    return this.#spawn('bash', ['-c', script, process.execPath, ...CLI], {}).finished;
  }

  async close(): Promise<void> {
    for (const { child } of this.#launched) child.kill('SIGKILL');
    await Promise.all(this.#launched.map(({ finished }) => finished));
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 10 });
  }

  #spawn(command: string, args: string[], { env }: LaunchOptions): Launched {
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^(npm_command|\w+_COLOR|ACCESSIBLE)$/.test(name),
    );
    const child = spawn(command, args, {
      cwd: this.folder,
      env: { ...Object.fromEntries(inherited), TERM: 'xterm', ...this.env, ...env },
    });
    const output = { stdout: '', stderr: '' };
    child.stdin.on('error', () => undefined);
    for (const name of ['stdout', 'stderr'] as const) {
      child[name].setEncoding('utf8').on('data', (text) => {
        output[name] += text;
      });
    }
    const launched: Launched = {
      child,
      output,
      finished: once(child, 'close').then(([code]) => ({ code, ...output })),
      sees: (pattern) =>
        eventually(
          () => pattern.exec(output.stdout + output.stderr),
          () => `${pattern} in:\n${output.stdout}${output.stderr}`,
        ),
    };
    this.#launched.push(launched);
    return launched;
  }
}
