import { expect, test } from 'vitest';
import { treasurer } from '../support/agents-files/treasury.js';
import { nthWait, useTemporal } from '../support/temporal.js';
import { assistant } from './mcp-assistant.js';

const temporal = useTemporal();

test("under a rule for approvers, an assistant's name and groups come only from the server's flags", async () => {
  const { options, start } = await temporal.serve(treasurer);
  const run = await start({ prompt: 'wire' });
  const { id: waitId } = await nthWait(run);
  const [nameless, ann] = await Promise.all([
    assistant(options, ['--allow-decisions', '--group', 'finance']),
    assistant(options, ['--allow-decisions', '--by', 'ann', '--group', 'finance']),
  ]);
  expect((await nameless.use('approve_wait', { waitId })).error.message).toMatch(/started with --by/);
  for (const claim of [{ by: 'bob' }, { groups: ['cfo'] }])
    expect((await ann.use('approve_wait', { waitId, ...claim })).error.code).toBe('invalid_input');
  expect(await ann.use('approve_wait', { waitId })).toMatchObject({
    status: 'applied',
    hint: expect.stringContaining('other people must approve'),
  });
  expect(await run.waits()).toMatchObject([{ quorum: { approvals: [{ by: 'ann', groups: ['finance'] }] } }]);
});
