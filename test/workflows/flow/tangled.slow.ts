import { beforeEach, expect, test } from 'vitest';
import { failureOf } from '../../support/agents.js';
import { useTemporal } from '../../support/temporal.js';
import { coping, world } from './definitions.js';

const temporal = useTemporal();
beforeEach(() => void Object.assign(world, { done: [], down: new Set(), before: {} }));

test.each([200, 0])(
  'six tangled branches take the same course again, with %i runs cached',
  async (cachedRuns) => {
    const { client, startWorker } = await temporal.queue();
    await startWorker([coping], { cachedRuns });
    world.down.add('ship');
    const run = await client.start(coping, { context: 'tangled' });
    await failureOf(run.result());
    const first = [...world.done];
    world.down.clear();
    const fork = await run.fork();
    await run.retry();
    expect([(await run.result()).output, (await fork.result()).output]).toEqual([first.at(-1), first.at(-1)]);
    expect(world.done).toEqual([...first, 'ship', 'ship']);
  },
);
