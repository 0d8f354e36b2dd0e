/** Reads a process's memory and CPU time from Linux's /proc. */
import { type ChildProcess, execFile } from 'node:child_process';
import { readdir, readFile } from 'node:fs/promises';
import { promisify } from 'node:util';

const MS_PER_TICK = 10;

/** The resident memory of a process in MB, now and at its peak. */
export async function memoryOf({ pid }: ChildProcess): Promise<{ now: number; peak: number }> {
  const status = await readFile(`/proc/${pid}/status`, 'utf8');
  const megabytes = (field: string) =>
    (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) * 1024) / 1e6;
  return { now: megabytes('VmRSS'), peak: megabytes('VmHWM') };
}

/** The fields of /proc/PID/stat that follow the name, so that the state has index 0. */
async function statOf(pid: number | string | undefined): Promise<number[]> {
  const stat = await readFile(`/proc/${pid}/stat`, 'utf8');
  return stat
    .slice(stat.lastIndexOf(')') + 2)
    .split(' ')
    .map(Number);
}

const toMillis = (ticks: number[]) => ticks.reduce((sum, each) => sum + each, 0) * MS_PER_TICK;

/** The CPU time of all of a process's threads so far, in ms. */
export async function cpuOf({ pid }: { pid?: number }): Promise<number> {
  return toMillis((await statOf(pid)).slice(11, 13));
}

/** The CPU time of a process and its children so far, in ms. It includes the children that have exited. */
export async function cpuWithChildrenOf({ pid }: { pid: number }): Promise<number> {
  const pids = (await readdir('/proc')).filter((name) => /^\d+$/.test(name));
  // A process may exit between the listing and the read.
  const all = await Promise.all(pids.map((each) => statOf(each).catch((): number[] => [])));
  const family = [await statOf(pid), ...all.filter(([, parent]) => parent === pid)];
  return toMillis(family.flatMap((stat) => stat.slice(11, 15)));
}

/** The time for which the machine's cores have been busy so far, in ms. */
export async function machineCpu(): Promise<number> {
  const ticks = (await readFile('/proc/stat', 'utf8')).split(/\s+/, 8).slice(1).map(Number);
  // The fourth and fifth fields are the time spent idle, and idle while waiting for a disk.
  return toMillis(ticks.toSpliced(3, 2));
}

/** Finds the Temporal server that listens on `port`. The pattern excludes the shells that supervise the server. */
export async function serverOn(port: number): Promise<{ pid: number }> {
  const command = `^[^ ]+ server start-dev .*--port ${port} `;
  return { pid: Number((await promisify(execFile)('pgrep', ['--full', command])).stdout) };
}
