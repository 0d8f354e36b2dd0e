import { z } from 'zod';
import type { InternalCallApi } from '../agent/define/context.js';
import { isObject, type JsonObject } from '../agent/types/json.js';
import type { Fields } from './connection.js';

const formShape = z.object({
  message: z.string(),
  requestedSchema: z.looseObject({
    properties: z.record(z.string(), z.looseObject({})).default({}),
    required: z.array(z.string()).default([]),
  }),
});

// Whatever shows the question may turn the URL into a link.
const visitShape = z.object({ message: z.string(), url: z.url({ protocol: /^https?$/ }) });

const VISITED = { type: 'boolean', description: 'Whether you have done what the page asks.' };

/** Puts a server's question to a person. `word` turns the server's message into the text that they see. */
export async function elicit(
  params: unknown,
  ask: InternalCallApi['hold'] | undefined,
  word: (message: string) => string,
  signal: AbortSignal,
): Promise<Fields> {
  if (!ask) return { action: 'cancel' };
  if (isObject(params) && params.mode === 'url') {
    const { message, url } = visitShape.parse(params);
    const answer = await ask(`${word(message)}\n${new URL(url).href}`, VISITED, signal);
    return { action: answer?.value === true ? 'accept' : 'decline' };
  }

  const { message, requestedSchema } = formShape.parse(params);
  const defaults = Object.fromEntries(
    Object.entries(requestedSchema.properties).flatMap(([name, field]) =>
      field.default === undefined || field.default === null ? [] : [[name, field.default]],
    ),
  );
  const schema = {
    ...requestedSchema,
    type: 'object',
    required: requestedSchema.required.filter((name) => !Object.hasOwn(defaults, name)),
    // A misspelt field must not pass, and leave its default standing.
    additionalProperties: false,
  };
  const answer = await ask(word(message), schema as JsonObject, signal);
  return isObject(answer?.value)
    ? { action: 'accept', content: { ...defaults, ...answer.value } }
    : { action: 'decline' };
}
