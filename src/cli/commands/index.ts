/**
 * The list of commands. To add a command, write a file in this folder that exports `register`, and add a line here.
 * A command that needs several files has a folder, with `register` in its `command.ts`.
 *
 * `perdure --help` loads all of these modules, and must load no package but Commander. So an action uses `import()`
 * for any module that loads a package. The shared helpers in `connection.ts`, `input/arguments.ts` and
 * `follow/command-context.ts` do that themselves, and can be imported as usual.
 */

import type { Command } from 'commander';

interface CommandModule {
  /** Adds the command to the program, with its arguments, flags and action. */
  register(program: Command): void;
}

/** The commands under their headings, in the order of `perdure --help`. */
export const COMMANDS: Record<string, Record<string, () => Promise<CommandModule>>> = {
  'Run agents:': {
    run: () => import('./run.js'),
    cancel: () => import('./cancel.js'),
    worker: () => import('./worker.js'),
    dev: () => import('./dev.js'),
    serve: () => import('./serve.js'),
    mcp: () => import('./mcp/command.js'),
    doctor: () => import('./doctor/command.js'),
  },
  'Hold conversations:': {
    chat: () => import('./chat/command.js'),
    send: () => import('./send.js'),
    interrupt: () => import('./interrupt.js'),
    finish: () => import('./finish.js'),
  },
  'Look at runs:': {
    runs: () => import('./runs.js'),
    show: () => import('./show/command.js'),
    steps: () => import('./steps.js'),
    audit: () => import('./audit.js'),
  },
  'Decide on waits:': {
    waits: () => import('./waits/command.js'),
    approve: () => import('./approve.js'),
    deny: () => import('./deny.js'),
    answer: () => import('./answer.js'),
    abort: () => import('./abort.js'),
  },
  'Try again:': {
    fork: () => import('./fork.js'),
    retry: () => import('./retry.js'),
    diff: () => import('./diff.js'),
  },
  'Undo runs, and cap spending:': {
    compensate: () => import('./compensate/command.js'),
    budget: () => import('./budget.js'),
  },
  'Memory and artifacts:': {
    memory: () => import('./memory.js'),
    artifacts: () => import('./artifacts.js'),
  },
  'Schedules and deploys:': {
    schedule: () => import('./schedule.js'),
    deploy: () => import('./deploy.js'),
    replay: () => import('./replay.js'),
  },
  'Evaluate:': {
    eval: () => import('./eval/command.js'),
    dataset: () => import('./dataset.js'),
  },
  'Write agents as files:': {
    init: () => import('./init/command.js'),
    check: () => import('./check.js'),
    schema: () => import('./schema.js'),
  },
  'Look after the store:': {
    data: () => import('./data.js'),
  },
};
