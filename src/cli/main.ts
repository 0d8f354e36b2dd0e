#!/usr/bin/env node
import { CommanderError } from 'commander';
import { isListening, listenForUncaught } from '../worker/uncaught-listeners.js';
import { createProgram } from './program.js';

const program = await createProgram(process.argv[2]);

/** Reports why the command failed, and returns the exit code. */
async function handleFailure(error: unknown, { unexpected = false } = {}): Promise<number> {
  // Commander has printed its own errors already.
  if (error instanceof CommanderError) return error.exitCode;
  const { reportFailure } = await import('./process/failure.js');
  const json = program.commands.some((command) => command.opts().logFormat === 'json');
  return reportFailure(error, unexpected, json ? 'json' : undefined);
}

/** Flushes the output and ends the process, which connections and timers in an agents file could keep alive. */
async function exit(code: number): Promise<never> {
  const streams = [process.stdout, process.stderr];
  await Promise.all(streams.map((stream) => new Promise((flushed) => stream.write('', flushed))));
  process.exit(code);
}

// `print` handles write errors in its callback. Without a listener, the stream's error event would end the process
// in the middle of a tool call.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
// A worker in this process sees an uncaught error first. If the error is fatal, the worker finishes its work and throws it again.
listenForUncaught(
  'cli',
  (error) => isListening('worker') || handleFailure(error, { unexpected: true }).then(exit),
);

await program
  .parseAsync()
  .then(() => 0, handleFailure)
  .then(exit);
