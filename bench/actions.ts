import type { Figure } from './figures.js';
import { promptFor, type Script } from './script.js';
import type { Testbed } from './testbed.js';

/** Counts the billable Actions of single runs of several shapes, on an otherwise idle server. */
export async function actions(testbed: Testbed, { pace }: { pace: { tokens: number } }): Promise<Figure[]> {
  const perdure = await testbed.perdure();
  await perdure.run({ steps: 0 });

  async function approved(script: Script): Promise<void> {
    const run = await perdure.start(script);
    for await (const event of run.events())
      if (event.type === 'wait-opened') await run.approve(event.wait.id);
  }
  const chat = perdure.client.conversation('bench', { id: 'chat' });
  const turn = () => chat.send(promptFor({ steps: 0 }));
  await turn();

  const shapes: Record<string, () => Promise<unknown>> = {
    'One reply': () => perdure.run({ steps: 0 }),
    'Two replies, and a call between them': () => perdure.run({ steps: 1 }),
    'The same with a `local` tool': () => perdure.run({ steps: 1, tool: 'local' }),
    'The same with an approval': () => approved({ steps: 1, tool: 'gated' }),
    'Eleven replies and ten calls': () => perdure.run({ steps: 10 }),
    [`One reply of ${pace.tokens} tokens at a real pace`]: () =>
      perdure.run({ steps: 0, tokens: pace.tokens }),
    'A further turn of a conversation, with one reply': turn,
  };
  const total = async () => [...(await testbed.actions()).values()].reduce((sum, count) => sum + count);
  const figures: Figure[] = [];
  let before = await total();
  for (const [name, run] of Object.entries(shapes)) {
    await run();
    const after = await total();
    figures.push({ name, value: after - before, unit: 'Actions' });
    before = after;
  }
  await perdure.stop();
  return figures;
}
