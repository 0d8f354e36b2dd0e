import { randomBytes } from 'node:crypto';
import { defineAgent, file } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { expect, test } from 'vitest';
import { call, calling, resultsOf, watchedTool } from '../support/agents.js';
import { nthWait, useTemporal } from '../support/temporal.js';

const temporal = useTemporal();
const noise = (length: number) => randomBytes(length / 2).toString('hex');

test('a 5 MB prompt, a 3 MB image, large results, large arguments and a large output all stay out of history', async () => {
  const [prompt, image, page, memo, output] = [
    noise(5e6),
    randomBytes(3e6),
    noise(1.2e6),
    noise(2.5e6),
    noise(3e6),
  ];
  const send = watchedTool('send', { approval: true });
  const tools = [
    watchedTool('photo', { execute: () => file({ data: image, mediaType: 'image/png' }) }).tool,
    watchedTool('page', { execute: () => page }).tool,
    send.tool,
  ];
  const model = scriptedModel([
    calling(call('photo'), call('page'), call('page'), call('send', { memo })),
    output,
  ]);
  const run = await (await temporal.serve(defineAgent({ name: 'a', model, tools }))).start({
    prompt,
    context: { prompt },
  });
  const wait = await nthWait(run);
  const query = async () =>
    JSON.parse(await temporal.cli('workflow', 'query', '-w', run.id, '--name', 'status', '-o', 'json'))
      .queryResult[0].waits;
  await expect
    .poll(query, { timeout: 20_000 })
    .toMatchObject([{ id: wait.id, argsPreview: expect.stringContaining(memo.slice(0, 100)) }]);
  await run.approve(wait.id, { timeout: '30s' });

  const [photo, ...pages] = resultsOf(await run.result().then(() => run.messages()));
  const intact = [
    (await run.result()).output === output,
    photo?.files?.[0]?.data === image.toString('base64'),
    pages.slice(0, 2).every(({ content }) => content === page),
    JSON.stringify([wait.args]) === JSON.stringify(send.starts) &&
      JSON.stringify(wait.args) === JSON.stringify({ memo }),
  ];
  expect(intact).toEqual([true, true, true, true]);
  expect(await temporal.historyBytes(run.id)).toBeLessThan(20_000);

  // 15.7 MB of content, in which the output is there twice: as streamed, and whole.
  expect(await temporal.storeBytes()).toBeLessThan(20e6);
});
