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

/** Imports every entry point, and compiles only if the agent's types reach the client intact. */
export function usage(entryPoints: string[]): string {
  return `
import { connect } from 'perdure/client';
import { createWorker } from 'perdure/worker';
import { reader } from './agents.js';
${entryPoints.map((name, index) => `export * as entry${index} from '${name}';`).join('\n')}

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

await createWorker({ agents: [reader] });
const run = await (await connect()).start(reader, { prompt: 'Hi', context: { user: 'u-1' } });
const { output } = await run.result();
export const typed: Same<typeof output, { note: string }> = true;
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
