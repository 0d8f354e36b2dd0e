import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { PerdureError } from '../../agent/types/errors.js';
import { findTemporal } from './binary.js';

export interface ServerOptions {
  /** A free port is chosen when this is left out. */
  port?: number;
  /** The port of the web UI. There is no UI when this is left out. */
  uiPort?: number;
  /** The path of the SQLite file. The server keeps everything in memory when this is left out. */
  database?: string;
  /** More of Temporal's dynamic configuration, as `key=value`. */
  settings?: string[];
  /** Reports progress, such as a download. */
  say?: (message: string) => void;
}

export interface TemporalServer {
  address: string;
  port: number;
  /** Resolves when the server has exited, for whatever reason. */
  exited: Promise<void>;
  stop(): Promise<void>;
  /** Kills the server, as a crash would. */
  kill(): Promise<void>;
}

const HOST = '127.0.0.1';
const START_TIMEOUT_MS = 60_000;
const STOP_TIMEOUT_MS = 5000;
const POSIX = process.platform !== 'win32';

const LOCAL_SETTINGS = [
  // The default of 20 polls a second adds about 30 ms to every step.
  'history.transferProcessorMaxPollRPS=1000',
  // The default allows for clocks that differ across a cluster, and makes every retry wait a second.
  'history.timerProcessorMaxTimeShift="20ms"',
  'history.timerProcessorMaxPollRPS=1000',
  // Priority and fairness apply within one partition of a task queue, and one machine needs only one
  // partition.
  'matching.numTaskqueueReadPartitions=1',
  'matching.numTaskqueueWritePartitions=1',
  'matching.enableFairness=true',
];

/**
 * A shell script that runs its arguments as a command, and stops that command when the script's stdin closes.
 * The stdin closes however this process ends, so no server is left behind.
 */
export const WATCHDOG =
  'exec 3<&0; "$@" & server=$!; (read -r _ <&3; kill $server) >/dev/null 2>&1 & wait $server';

/** Starts Temporal's development server on loopback. */
export async function startTemporal(options: ServerOptions = {}): Promise<TemporalServer> {
  const binary = await findTemporal(options.say);
  for (let attempt = 1; ; attempt++) {
    try {
      return await launch(binary, options.port ?? (await freePort()), options);
    } catch (error) {
      // A port that was free a moment ago may have been taken since. That also applies to the server's
      // internal ports.
      if (attempt === 3) throw error;
    }
  }
}

async function launch(binary: string, port: number, { uiPort, database, settings = [] }: ServerOptions) {
  const args = ['server', 'start-dev', '--ip', HOST, '--port', `${port}`, '--log-level', 'error'];
  args.push(...(uiPort ? ['--ui-port', `${uiPort}`] : ['--headless']));
  for (const setting of [...LOCAL_SETTINGS, ...settings]) args.push('--dynamic-config-value', setting);
  if (database) {
    args.push(
      '--db-filename',
      database,
      '--sqlite-pragma',
      'journal_mode=WAL',
      '--sqlite-pragma',
      'synchronous=NORMAL',
    );
  }
  // In a process group of its own, the server survives Ctrl-C for as long as the worker needs to drain.
  const child = POSIX
    ? spawn('/bin/sh', ['-c', WATCHDOG, 'sh', binary, ...args], { detached: true })
    : spawn(binary, args);
  child.stdin.on('error', () => undefined);
  const exited = once(child, 'close').then(
    () => undefined,
    () => undefined,
  );
  const kill = () => {
    killGroup(child);
    return exited;
  };

  let output = '';
  const ready = new Promise<true>((resolve) => {
    const listen = (chunk: Buffer) => {
      output = (output + chunk).slice(-4000);
      if (/Server:\s+\S+/.test(output)) resolve(true);
    };
    child.stdout.on('data', listen);
    child.stderr.on('data', listen);
  });
  const startTimer = setTimeout(kill, START_TIMEOUT_MS);
  const started = await Promise.race([ready, exited]);
  clearTimeout(startTimer);
  if (!started) {
    const lastLine = output.trim().split('\n').at(-1) || 'it said nothing';
    throw new PerdureError('temporal_unavailable', `The embedded Temporal did not start: ${lastLine}`);
  }

  async function stop(): Promise<void> {
    const timer = setTimeout(kill, STOP_TIMEOUT_MS);
    if (POSIX) child.stdin.end();
    else child.kill();
    await exited;
    clearTimeout(timer);
  }
  return { address: `${HOST}:${port}`, port, exited, stop, kill };
}

function killGroup(child: ChildProcess): void {
  if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
  if (POSIX) process.kill(-child.pid, 'SIGKILL');
  else child.kill('SIGKILL');
}

/** Returns `preferred` if that port is free, or else a port that the system chooses. */
export async function freePort(preferred = 0): Promise<number> {
  const probe = createServer().listen(preferred, HOST);
  try {
    await once(probe, 'listening');
  } catch (error) {
    if (preferred === 0) throw error;
    return freePort();
  }
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}
