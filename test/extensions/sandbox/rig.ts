import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingHttpHeaders, type RequestListener } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { defineAgent, type Message, type SandboxOptions, sandbox } from 'perdure';
import { runDirect, scriptedModel } from 'perdure/testing';
import { onTestFinished } from 'vitest';
import type { ShellResult } from '../../../src/extensions/sandbox/shell.js';
import { call, calling, resultsOf } from '../../support/agents.js';
import { scratch } from '../../support/scratch.js';

export const exec = promisify(execFile);
export const shell = (command: string) => calling(call('shell', { command }));
export const shellResults = (messages: readonly Message[]) =>
  resultsOf(messages).map(({ content }) => content as unknown as ShellResult);

/** Has one run give these commands, one a step. */
export async function runCommands(options: SandboxOptions, ...commands: string[]) {
  const tools = [sandbox({ workspaces: await scratch(), ...options })];
  const model = scriptedModel([...commands.map(shell), 'Done.']);
  const run = await runDirect(defineAgent({ name: 'ops', model, tools }), { prompt: 'Go.' });
  const results = shellResults(run.messages);
  return { ...run, results, outputs: results.map(({ output }) => output) };
}

interface Arrival {
  line: string;
  headers: IncomingHttpHeaders;
  body: string;
}

/** A server on loopback that keeps what arrives. Unless `plain`, it has a certificate that openssl made for it. */
export async function startService({
  plain = false,
  respond,
}: {
  plain?: boolean;
  respond?: RequestListener;
} = {}) {
  const folder = await scratch();
  const [keyFile, caFile] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  await exec('openssl', [
    ...'req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=service'.split(' '),
    ...['-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1', '-keyout', keyFile, '-out', caFile],
  ]);
  const arrivals: Arrival[] = [];
  const listener: RequestListener = async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    arrivals.push({ line: `${request.method} ${request.url}`, headers: request.headers, body });
    if (respond) respond(request, response);
    else response.end('ok\n');
  };
  const server = plain
    ? createServer(listener)
    : createSecureServer({ key: await readFile(keyFile), cert: await readFile(caFile) }, listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  const { port } = server.address() as AddressInfo;
  const url = `${plain ? 'http' : 'https'}://127.0.0.1:${port}`;
  return { url, port, arrivals, rule: { host: url, caFile }, lines: () => arrivals.map(({ line }) => line) };
}

/** A command that leaves sleepers in the background, in a session of their own, and in the foreground. */
export function sleepers() {
  const sleep = `sleep 600.${Math.random().toString().slice(2)}`;
  const processes = async () => (await exec('ps', ['-eww', '-o', 'args'])).stdout.split('\n');
  return {
    background: `(trap '' TERM HUP; ${sleep}) & setsid ${sleep} &`,
    command: `(trap '' TERM HUP; ${sleep}) & setsid ${sleep} & ${sleep}`,
    asleep: async () => (await processes()).filter((line) => line === sleep).length,
    /** Counts bubblewrap and the shells too. */
    left: async () => (await processes()).filter((line) => line.includes(sleep)).length,
  };
}
