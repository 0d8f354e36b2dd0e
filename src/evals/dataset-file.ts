import { z } from 'zod';
import type { AnyAgent } from '../agent/define/run-input.js';
import { startFields } from '../agent/define/schemas.js';
import { PerdureError } from '../agent/types/errors.js';
import { parseDocument, readDocument, rejectMarkdownFence } from '../files/document.js';
import { readTextFile } from '../files/read-text-file.js';
import { caseSchema, waitRulesSchema } from './define.js';
import { evaluatorEntrySchema } from './evaluator-entries.js';
import type { Dataset } from './types.js';

export type DatasetFormat = 'yaml' | 'json' | 'jsonl';

const evaluators = z.array(evaluatorEntrySchema).default([]);
const fileCaseSchema = caseSchema.extend({ evaluators });
const datasetFileSchema = z.strictObject({
  agent: startFields.agent.optional(),
  evaluators,
  waits: waitRulesSchema,
  cases: z.array(fileCaseSchema).min(1, 'An evaluation needs at least one case'),
});

export function formatOf(path: string): DatasetFormat | undefined {
  return /\.(yaml|yml|json|jsonl)$/.exec(path.toLowerCase())?.[1]?.replace('yml', 'yaml') as DatasetFormat;
}

export function requireFormat(path: string): DatasetFormat {
  const format = formatOf(path);
  if (format) return format;
  throw new PerdureError(
    'invalid_input',
    `The name of a dataset must end in .yaml, .yml, .json or .jsonl: ${path}`,
  );
}

/**
 * Reads a dataset from YAML, JSON or JSON Lines. The file is not checked against the types of `A`.
 *
 * @example
 * const refunds = defineEval({ agent: support, ...(await readDataset<typeof support>('refunds.yaml')) });
 */
export async function readDataset<A extends AnyAgent = AnyAgent>(
  path: string,
): Promise<Required<Dataset<A>>> {
  const { agent: _, ...dataset } = await readDatasetFile(path);
  return dataset as object as Required<Dataset<A>>;
}

/** Reads a dataset, and also the agent's name if the file has one. */
export async function readDatasetFile(path: string): Promise<Dataset & { agent?: string }> {
  if (requireFormat(path) !== 'jsonl') return (await readDocument(path)).parse(datasetFileSchema) as Dataset;
  const text = await readTextFile(path);
  rejectMarkdownFence(path, text);
  // A file that was concatenated from others may have a byte-order mark at the start of any line. `trim`
  // removes it.
  const lines = text.split('\n').map((line) => line.trim());
  if (lines.find(Boolean)?.startsWith('[')) {
    const why =
      'JSON Lines has one case on each line, and this is a list. Put it under "cases" in a .json file.';
    throw new PerdureError('invalid_input', `${path}: ${why}`);
  }
  const cases = lines.flatMap((line, at) =>
    line ? [parseDocument(path, line, at + 1).parse(fileCaseSchema)] : [],
  );
  if (cases.length === 0) throw new PerdureError('invalid_input', `${path} is empty.`);
  return { cases, evaluators: [], waits: [] } as Dataset;
}
