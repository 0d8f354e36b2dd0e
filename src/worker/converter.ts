import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ApplicationFailure, type DataConverter } from '@temporalio/common';
import { type Config, dataConverterOf } from '../config/config.js';

const extension = extname(import.meta.url).replace('.', '.c');
export const FAILURE_CONVERTER = fileURLToPath(new URL(`failure-converter${extension}`, import.meta.url));
/** Text that a bundle holds when it has that converter. */
export const FAILURE_MARK = '[perdure encodes failures]';

/** As a client's, and also for failures. A host's own failure converter stands. */
export function workerConverterOf(config: Config, host: DataConverter = {}): DataConverter {
  // With this type, an activity whose input cannot be opened is left for another worker.
  const refusal = ({ message }: Error) => ApplicationFailure.create({ message, type: 'store_mismatch' });
  const failureConverterPath =
    host.failureConverterPath ?? (config.keys.length ? FAILURE_CONVERTER : undefined);
  return dataConverterOf(config, { ...host, failureConverterPath }, refusal);
}
