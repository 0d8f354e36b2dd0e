import { readFileSync } from 'node:fs';
import { Ajv2020 } from 'ajv/dist/2020.js';
import type { Api } from '../support/provider.js';
import { inFolder, NAMES } from './folder.js';

/** Gives a function that lists what is wrong with a request's body. */
export function specOf(api: Api, suffix = ''): (body: unknown) => string[] {
  const spec = JSON.parse(readFileSync(inFolder('specs', `${NAMES[api]}${suffix}.request.json`), 'utf8'));
  const validate = new Ajv2020({ strict: false, validateFormats: false }).compile(spec);
  return (body) =>
    validate(body) ? [] : (validate.errors ?? []).map((error) => `${error.instancePath} ${error.message}`);
}
