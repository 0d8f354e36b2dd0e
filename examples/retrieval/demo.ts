/** Asks the librarian one question. Usage: npx jiti examples/retrieval/demo.ts [question] */
import { runDirect } from 'perdure/testing';
import { librarian } from './agent.js';
import { embeddingModel, model } from './models.js';

const prompt = process.argv[2] ?? 'My item arrived broken. Can it be refunded?';
if (typeof embeddingModel !== 'string')
  console.log('OPENAI_API_KEY is not set, so word counts stand in for embeddings.');
if (typeof model !== 'string')
  console.log('PERDURE_MODEL is not set either, so a script stands in for the model.');
console.log(`Question: ${prompt}`);
const { output } = await runDirect(librarian, { prompt });
console.log(`Answer: ${output}`);
