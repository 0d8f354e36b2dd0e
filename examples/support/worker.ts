import { createWorker } from 'perdure/worker';
import { support } from './agent.js';

// The demo passes its own Temporal and store. Elsewhere, they come from the environment.
const connection = JSON.parse(process.argv[2] ?? '{}');
// However the demo ends, its worker ends with it.
process.on('disconnect', () => process.exit());
process.channel?.unref();

const worker = await createWorker({ ...connection, agents: [support], logLevel: 'error' });
await worker.run();
