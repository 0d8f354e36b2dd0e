/** The files of a project that uses the installed package. */

export const AGENTS = `
import { readFileSync } from 'node:fs';
import { defineAgent, defineTool } from 'perdure';
import { z } from 'zod';

const readNote = defineTool({
  name: 'read_note',
  input: z.object({ name: z.string() }),
  execute: ({ name }) => readFileSync(name, 'utf8'),
});

export const reader = defineAgent({
  name: 'reader',
  model: 'openai:gpt-5',
  context: z.object({ user: z.string() }),
  tools: [readNote],
  output: z.object({ note: z.string() }),
});
`;

/** Defines notifiers whose libraries are not installed, and prints their errors. */
export const WITHOUT_PEERS = `
import { emailNotifier } from 'perdure/email';
import { slackNotifier } from 'perdure/slack';

const secret = 's'.repeat(32);
const links = { url: 'http://localhost', secret };
for (const define of [
  () => slackNotifier({ token: 'xoxb-1', signingSecret: secret, people: [] }),
  () => emailNotifier({ smtp: 'smtp://localhost', from: 'pay@example.com', people: [], links }),
]) {
  try {
    define();
  } catch (error) {
    console.log(error.message);
  }
}
`;

/** Imports every entry point, and compiles only if the agent's types reach the client intact. */
export function usage(entryPoints: string[]): string {
  return `
import { connect } from 'perdure/client';
import { createHandler } from 'perdure/server';
import { type Person, slackNotifier } from 'perdure/slack';
import { createWorker } from 'perdure/worker';
import { reader } from './agents.js';
${entryPoints.map((name, index) => `export * as entry${index} from '${name}';`).join('\n')}

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

await createWorker({ agents: [reader] });
const run = await (await connect()).start(reader, { prompt: 'Hi', context: { user: 'u-1' } });
const { output } = await run.result();
export const typed: Same<typeof output, { note: string }> = true;

const people: Person[] = [{ name: 'ann', roles: ['approve'], slackId: 'UANN' }];
const { channel } = slackNotifier({ token: 'xoxb-1', signingSecret: 'secret', people });
createHandler({ client: await connect(), authenticate: () => people[0], channels: [channel] });
`;
}

export function tsconfig(module: string, moduleResolution: string): string {
  const compilerOptions = {
    module,
    moduleResolution,
    target: 'ES2022',
    lib: ['ES2023'],
    types: ['node'],
    strict: true,
    exactOptionalPropertyTypes: true,
    noUncheckedIndexedAccess: true,
    skipLibCheck: false,
    declaration: true,
    outDir: 'out',
  };
  return JSON.stringify({ compilerOptions, files: ['usage.mts'] });
}
