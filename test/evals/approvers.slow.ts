import { defineEval, evaluate } from 'perdure/evals';
import { expect, test } from 'vitest';
import { careful, treasurer } from '../support/agents-files/treasury.js';
import { useTemporal } from '../support/temporal.js';
import { anything, outcomes } from './shop.js';

const temporal = useTemporal();
const finance = (...names: string[]) => names.map((by) => ({ by, groups: ['finance'] }));
const tooFew = (needed: string) =>
  expect.stringMatching(`too few "approvers" .* which needs ${needed} from finance`);

test.each(['plain', 'durable'])('a %s evaluation meets a quorum, or says who is missing', async (mode) => {
  const cases = [
    {
      name: 'met',
      prompt: 'pay',
      waits: [{ approve: true, approvers: [{ by: 'eve' }, ...finance('ann', 'bob')] }],
    },
    { name: 'answered', prompt: 'poll', waits: [{ answer: 'North', approvers: finance('ann', 'bob') }] },
    { name: 'denied', prompt: 'pay', waits: [{ approve: false, approvers: finance('ann') }] },
    { name: 'one', prompt: 'pay', waits: [{ approve: true, approvers: finance('ann', 'Ann') }] },
    { name: 'nobody', prompt: 'pay', waits: [{ approve: true }] },
  ];
  const options = mode === 'plain' ? {} : { id: 'quorum', client: (await temporal.serve(treasurer)).client };
  const evaluation = defineEval({ agent: treasurer, cases, evaluators: [anything] });
  for (const _ of ['first', 'again'])
    expect(outcomes(await evaluate(evaluation, options))).toEqual([
      true,
      true,
      true,
      tooFew('1 more'),
      tooFew('2'),
    ]);
});

test('a case whose compensation needs a person fails, and leaves no wait open', async () => {
  const { client } = await temporal.serve(careful);
  const cases = [{ prompt: 'jam stop' }, { prompt: 'jam wire' }];
  const report = await evaluate(defineEval({ agent: careful, cases, evaluators: [anything] }), {
    id: 'undo',
    client,
  });
  expect(outcomes(report)).toEqual([
    expect.stringContaining('covers the outcome wait of compensate:jam'),
    expect.stringContaining('covers the approval wait of wire'),
  ]);
  expect(await client.waits()).toEqual([]);
});
