import { defineAgent, defineTool, embed } from 'perdure';
import { z } from 'zod';
import { embeddingModel, model } from './models.js';

const PASSAGES = [
  'Orders ship within two working days, and a tracking link follows by email.',
  'A broken item is refunded in full if it is reported within 30 days.',
  'Gift cards never expire, and cannot be exchanged for cash.',
  'Cast iron teapots should be rinsed without soap and dried at once.',
];

// A real index lives in a database, and is built when its documents change.
const { vectors } = await embed(embeddingModel, { documents: PASSAGES });

function cosine(a: number[], b: number[]): number {
  const dot = a.reduce((sum, value, index) => sum + value * (b[index] ?? 0), 0);
  return dot / (Math.hypot(...a) * Math.hypot(...b)) || 0;
}

const search = defineTool({
  name: 'search',
  description: 'Find the two passages of the handbook that are nearest to a question.',
  input: z.object({ query: z.string().trim().min(1) }),
  async execute({ query }, { signal }) {
    const { vector } = await embed(embeddingModel, { query, signal });
    return PASSAGES.map((text, index) => ({ text, score: cosine(vector, vectors[index] ?? []) }))
      .sort((a, b) => b.score - a.score)
      .slice(0, 2)
      .map(({ text }) => text);
  },
});

export const librarian = defineAgent({
  name: 'librarian',
  model,
  instructions: 'Search the handbook, and answer only from what you find.',
  tools: [search],
});
