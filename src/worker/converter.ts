import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ApplicationFailure, type DataConverter } from '@temporalio/common';
import { type Config, dataConverterOf } from '../config/config.js';

const extension = extname(import.meta.url).replace('.', '.c');
export const FAILURE_CONVERTER = fileURLToPath(new URL(`failure-converter${extension}`, import.meta.url));
/** The text that a bundle contains if it includes the failure converter. */
export const FAILURE_CONVERTER_MARKER = '[perdure encodes failures]';

/** The client's data converter, plus the encryption of failures. A host's own failure converter takes precedence. */
export function workerConverterOf(config: Config, host: DataConverter = {}): DataConverter {
  // With this error type, an activity whose input cannot be decrypted is left for another worker.
  const onMissingKey = ({ message }: Error) => ApplicationFailure.create({ message, type: 'store_mismatch' });
  const failureConverterPath =
    host.failureConverterPath ?? (config.keys.length ? FAILURE_CONVERTER : undefined);
  return dataConverterOf(config, { ...host, failureConverterPath }, onMissingKey);
}
