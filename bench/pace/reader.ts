/**
 * Follows runs from a process of its own. It prints a line when it is ready. Then it reads run ids, one on each
 * line. When a run ends, it prints a JSON list with each token's delay in ms.
 */
import { createInterface } from 'node:readline';
import { connect } from 'perdure/client';
import { now } from '../script.js';

const client = await connect();
console.log('ready');
createInterface(process.stdin)
  .on('line', async (id) => {
    const delays: number[] = [];
    for await (const event of client.run(id).events()) {
      if (event.type !== 'text-delta') continue;
      const receivedAt = now();
      for (const sentAt of event.text.trim().split(' ')) delays.push(receivedAt - Number(sentAt));
    }
    console.log(JSON.stringify(delays));
  })
  .on('close', () => process.exit());
