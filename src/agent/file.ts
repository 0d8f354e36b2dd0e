import { PerdureError } from './errors.js';
import type { FilePart } from './messages.js';

const MARK = Symbol.for('perdure.file');

export interface FileOptions {
  data: Uint8Array;
  /** Such as `image/png`. */
  mediaType: string;
  name?: string;
}

/**
 * Wraps bytes so that a model is shown them as a file, in a prompt or in a tool's result.
 *
 * @example
 * const prompt = ['What is this?', file({ data: await readFile('scan.png'), mediaType: 'image/png' })];
 */
export function file({ data, mediaType, name }: FileOptions): FilePart {
  if (!(data instanceof Uint8Array) || typeof mediaType !== 'string' || !mediaType.includes('/')) {
    throw new PerdureError(
      'invalid_input',
      'file() needs bytes as data, and a mediaType such as "image/png".',
    );
  }
  const base64 = Buffer.from(data.buffer, data.byteOffset, data.byteLength).toString('base64');
  const part: FilePart = { type: 'file', mediaType, data: base64, ...(name ? { name } : {}) };
  return Object.defineProperty(part, MARK, { value: true });
}

/** True only for what `file` made, so that data which merely looks like a file stays data. */
export function isFile(value: object): value is FilePart {
  return MARK in value;
}
