#!/usr/bin/env node
import { CommanderError } from 'commander';
import { createProgram } from './program.js';

// This hook runs after the program's own, which reads `.env`.
const program = createProgram().hook('preAction', async () =>
  (await import('../proxy/environment.js')).useProxiesGlobally(),
);

async function fail(error: unknown, { unexpected = false } = {}): Promise<number> {
  if (error instanceof CommanderError) return error.exitCode;
  const { reportFailure } = await import('./process/failure.js');
  const json = program.commands.some((command) => command.opts().logFormat === 'json');
  return reportFailure(error, unexpected, json ? 'json' : undefined);
}

/** Exits outright, because an agents file may hold connections and timers that never end. */
async function exit(code: number): Promise<never> {
  const streams = [process.stdout, process.stderr];
  await Promise.all(streams.map((stream) => new Promise((flushed) => stream.write('', flushed))));
  process.exit(code);
}

// A write that matters is told of its own failure. Unheard, this event would end the process mid-call.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
process.on('uncaughtException', (error) => fail(error, { unexpected: true }).then(exit));

await program
  .parseAsync()
  .then(() => 0, fail)
  .then(exit);
