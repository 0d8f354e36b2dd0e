import type { embed } from 'perdure';
import { scriptedModel } from 'perdure/testing';

const DIMENSIONS = 512;

/** Counts words into buckets. It knows no synonyms, so it shows how retrieval is wired up but not how well it works. */
function countWords(text: string): number[] {
  const vector = new Array<number>(DIMENSIONS).fill(0);
  for (const word of text.toLowerCase().match(/\p{L}{4,}/gu) ?? []) {
    const bucket = [...word].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % DIMENSIONS, 0);
    vector[bucket] = (vector[bucket] ?? 0) + 1;
  }
  return vector;
}

/** `embed` takes any object with the shape of an AI SDK embedding model. */
const wordCounter = {
  specificationVersion: 'v3',
  provider: 'local',
  modelId: 'word-counts',
  doEmbed: async ({ values }: { values: string[] }) => ({ embeddings: values.map(countWords) }),
};

/** Searches for the question, and answers with the first passage found. */
const quoter = scriptedModel([
  ({ messages }) => {
    const asked = messages.at(-1);
    const part = asked?.role === 'user' ? asked.parts[0] : undefined;
    return { calls: [{ name: 'search', args: { query: part?.type === 'text' ? part.text : '' } }] };
  },
  ({ messages }) => {
    const result = messages.at(-1);
    return `The handbook says: ${result?.role === 'tool' && Array.isArray(result.content) ? result.content[0] : 'nothing.'}`;
  },
]);

const { OPENAI_API_KEY, PERDURE_MODEL } = process.env;

/** The alias `default` stands for what PERDURE_MODEL names. */
export const model = PERDURE_MODEL ? 'default' : OPENAI_API_KEY ? 'openai:gpt-6.1-sol' : quoter;
export const embeddingModel: Parameters<typeof embed>[0] = OPENAI_API_KEY
  ? 'openai:text-embedding-3-small'
  : wordCounter;
