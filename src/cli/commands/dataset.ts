import { writeFile } from 'node:fs/promises';
import { stringify } from 'yaml';
import type { Metadata } from '../../agent/define/run-settings.js';
import { messageOf } from '../../agent/types/errors.js';
import { requireFormat } from '../../evals/dataset-file.js';
import { casesFromRuns } from '../../evals/from-runs.js';
import { directLink } from '../connection.js';
import { count } from '../display/layout.js';
import { safeJson } from '../display/sanitize.js';
import { say } from '../display/streams.js';
import type { ConnectionFlags } from '../flags/common.js';
import { invalid } from '../input/arguments.js';

interface DatasetFlags extends ConnectionFlags {
  metadata?: Metadata;
  limit?: number;
  force?: boolean;
}

export async function writeDataset(
  agent: string,
  file: string,
  ids: string[],
  flags: DatasetFlags,
): Promise<void> {
  const format = requireFormat(file);
  const { metadata, limit, force } = flags;
  const { options: connection } = await directLink(flags);
  const cases = await casesFromRuns({
    agent,
    runs: ids.length ? ids : undefined,
    metadata,
    limit,
    connection,
  });
  if (cases.length === 0) throw invalid(`The store has no such completed run of "${agent}".`);

  const evaluators = ['equals'];
  const texts = {
    yaml: () => stringify({ agent, evaluators, cases }, { aliasDuplicateObjects: false }),
    json: () => `${safeJson({ agent, evaluators, cases }, 2)}\n`,
    jsonl: () => cases.map((each) => `${safeJson({ ...each, evaluators })}\n`).join(''),
  };
  await writeFile(file, texts[format](), { flag: force ? 'w' : 'wx' }).catch(
    (error: NodeJS.ErrnoException) => {
      throw invalid(
        error.code === 'EEXIST'
          ? `${file} exists. Add --force to replace it.`
          : `${file} cannot be written: ${messageOf(error)}`,
      );
    },
  );
  say(
    `Wrote ${count(cases.length, 'case')} to ${file}. It holds what users sent, so read it before you commit it.`,
  );
}
