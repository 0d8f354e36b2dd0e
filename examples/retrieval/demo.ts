/** Asks the librarian one question. Usage: npx jiti examples/retrieval/demo.ts [question] */
import { runDirect } from 'perdure/testing';
import { librarian } from './agent.js';
import { isLocal } from './models.js';

const prompt = process.argv[2] ?? 'My item arrived broken. Can it be refunded?';
console.log(
  isLocal
    ? 'OPENAI_API_KEY is not set, so local stand-ins are used: word counts for embeddings, and a script for the model.'
    : 'Using OpenAI for the embeddings and the model.',
);
console.log(`Question: ${prompt}`);
const { output } = await runDirect(librarian, { prompt });
console.log(`Answer: ${output}`);
