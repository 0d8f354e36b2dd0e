import OpenAI from 'openai';
import { SDK_OPTIONS } from '../adapter.js';
import type { Connection } from '../connection.js';

export function openAiClient(
  { apiKey, baseUrl, headers }: Connection,
  fetch: typeof globalThis.fetch,
): OpenAI {
  return new OpenAI({ ...SDK_OPTIONS, apiKey, baseURL: baseUrl, defaultHeaders: headers, fetch });
}
