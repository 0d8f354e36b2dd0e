/** Reads a process's memory and CPU time from Linux's /proc. */
import { type ChildProcess, execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';

const MS_PER_TICK = 10;

/** The resident memory of a process in MB, now and at its peak. */
export async function memoryOf({ pid }: ChildProcess): Promise<{ now: number; peak: number }> {
  const status = await readFile(`/proc/${pid}/status`, 'utf8');
  const megabytes = (field: string) =>
    (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) * 1024) / 1e6;
  return { now: megabytes('VmRSS'), peak: megabytes('VmHWM') };
}

/** The CPU time of all of a process's threads so far, in ms. */
export async function cpuOf({ pid }: { pid?: number }): Promise<number> {
  const stat = await readFile(`/proc/${pid}/stat`, 'utf8');
  const [user, system] = stat.slice(stat.lastIndexOf(')')).split(' ').slice(12);
  return (Number(user) + Number(system)) * MS_PER_TICK;
}

/** Finds the Temporal server that listens on `port`. The pattern excludes the shells that supervise the server. */
export async function serverOn(port: number): Promise<{ pid: number }> {
  const command = `^[^ ]+ server start-dev .*--port ${port} `;
  return { pid: Number((await promisify(execFile)('pgrep', ['--full', command])).stdout) };
}
