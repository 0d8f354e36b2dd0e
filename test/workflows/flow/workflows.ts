import { proxyActivities, sleep, uuid4 } from '@temporalio/workflow';
import { flowWorkflow, graph, PerdureError } from 'perdure/workflow';
import type { acting, activities, coping, graphing, publishing, remembering } from './definitions.js';

const { stamp } = proxyActivities<typeof activities>({ startToCloseTimeout: '10s' });

export const publish = flowWorkflow<typeof publishing>(async (flow, { topics, rounds }) => {
  const { text: title } = await flow.requestModel({ prompt: 'A title, please.' });
  await flow.checkpoint('stamp', () => stamp(title));
  const drafts = await Promise.all(topics.map((prompt) => flow.run('writer', { prompt })));
  const posted: string[] = [];
  for (let round = 1; round <= rounds && posted.length === 0; round++) {
    const { ok } = await flow.ask(`Post "${title}"?`, { answer: 'review' });
    for (const { output } of ok ? drafts : [])
      posted.push((await flow.step('act', { what: output.text })).did);
  }
  return { posted, requests: flow.usage.requests };
});

export const actions = flowWorkflow<typeof acting>(async (flow, lists) => {
  async function take(what: string): Promise<string> {
    if (what === 'bug') throw new TypeError('A slip in the flow.');
    return flow.step('act', { what }).then(
      ({ did }) => did.slice(0, 20),
      (error) =>
        error instanceof PerdureError && (what === 'declined' || what === 'pay maybe')
          ? `${error.code}: ${error.message}`
          : Promise.reject(error),
    );
  }
  return Promise.all(
    lists.map(async (list) => {
      const done: string[] = [];
      for (const what of list) done.push(await take(what));
      return done;
    }),
  );
});

export const mistyped = flowWorkflow<typeof acting>(async (flow) => {
  // @ts-expect-error: it takes text
  const { did } = await flow.step('act', { what: 1 });
  // @ts-expect-error: it gives text
  return did satisfies number;
});

export const remember = flowWorkflow<typeof remembering>(async (flow) => {
  const memory = flow.memory();
  const before = await memory.get<number>('runs');
  await memory.set('runs', (before?.value ?? 0) + 1, { ifVersion: before?.version ?? 0 });
  return (await memory.history<number>('runs')).map(({ value }) => value);
});

export const drafting = graph<typeof graphing>()
  .step('plan', ({ topics }) => topics)
  .each('sections', (section) =>
    section.step('write', async (prompt, flow) => (await flow.run('writer', { prompt })).output.text),
  )
  .step('ask', async (texts, flow) => ({ texts, more: await flow.ask('Anything "more"?') }))
  .decide('Is it <whole>?', ({ more }) => (more === 'no' ? 'yes' : 'no'), {
    no: (no) => no.step('add', ({ texts, more }) => [...texts, more]).goTo('sections'),
    yes: (yes) =>
      yes.parallel('publish', {
        posted: (post) => post.step('post', ({ texts }, flow) => flow.step('act', { what: texts.join('') })),
        count: (count) => count.step('count', ({ texts }) => texts.length),
      }),
  })
  .step('report', ({ posted, count }) => `${count} in ${posted.did}`);

export const graphed = flowWorkflow(drafting.run);

export const cope = flowWorkflow<typeof coping>(async (flow, kind) => {
  const act = (what: string) => flow.step('act', { what });
  const tell = () => flow.checkpoint('tell', () => stamp('tell'));
  async function byDeadline(timer: Promise<unknown>) {
    const checked = act('check');
    const inTime = await Promise.race([checked.then(() => true), timer.then(() => false)]);
    await act(inTime ? 'deliver' : 'refund');
    await checked;
    await act('ship');
    return inTime;
  }
  const ways: Record<string, () => Promise<unknown>> = {
    async fallback() {
      await act('primary').catch(() => act('backup'));
      await act('ship').catch((cause) => Promise.reject(new Error('It was not shipped.', { cause })));
    },
    parallel: () => Promise.all(['a', 'b', 'c'].map(act)),
    random: () => act(`charge ${uuid4()}`).then(() => act('ship')),
    checkpointed: async () => act(`charge ${await flow.checkpoint('key', uuid4)}`).then(() => act('ship')),
    agent: () =>
      flow.run('actor', { prompt: 'Go.' }).catch((error) => act('tell').then(() => Promise.reject(error))),
    async unhandled() {
      const side = (async () => act('primary'))();
      await flow.ask('Go on?');
      await side;
    },
    inFlight: () =>
      Promise.all([flow.step('once', { what: 'slow' }), act('beside').then(() => flow.ask('Go on?'))]),
    memory: () =>
      Promise.all(
        [flow.memory().set('k', 1, { ifVersion: undefined }), flow.memory().set('k', new Date(0))].map(
          (set) => set.catch(String),
        ),
      ),
    deadline: () => byDeadline(flow.sleep('1s')),
    bareDeadline: () => byDeadline(sleep('1s')),
    inTime: () => Promise.race([act('quick'), flow.sleep('30d')]),
    paying: () => flow.step('once', { what: 'pay' }),
    badSleep: () => flow.sleep('soon' as never),
    async numbered() {
      const finished: string[] = [];
      const numbers = await Promise.all(
        ['slow', 'quick'].map(async (what) => {
          await act(what);
          const { version } = await flow.memory('run').set('drawn', true);
          finished.push(what);
          return act(`${what} is ${version}`).then(() => version);
        }),
      );
      await act(`book ${finished}`);
      await act('ship');
      return numbers;
    },
    async tangled() {
      // Each step's arguments depend on the order of all outcomes before it.
      const seen: string[] = [];
      const kinds = [
        (what: string) => act(what),
        (what: string) =>
          act(what)
            .then(() => act('declined'))
            .catch(() => 0),
        (what: string) => flow.memory('run').set(what, 1),
        () => flow.sleep(1 + (seen.length % 3) * 40),
      ];
      await Promise.all(
        [0, 1, 2, 3, 4, 5].map(async (branch) => {
          for (let round = 0; round < 4; round++) {
            await kinds[(branch + round) % 4]?.(`${branch} after ${seen}`);
            seen.push(`${branch}`);
          }
        }),
      );
      await act(`book ${seen}`);
      await act('ship');
      return `book ${seen}`;
    },
    async metered() {
      let rounds = 0;
      for (; flow.usage.toolCalls < 3; rounds++) await act(`round ${rounds}`);
      await act('ship');
      return rounds;
    },
    async compensating() {
      await act('primary').catch((error) => tell().then(() => Promise.reject(error)));
      await act('ship');
      await act('file');
    },
    async batch() {
      const errors: unknown[] = [];
      let paid = 0;
      for (const who of ['a', 'b'])
        await act(`${who}${who === 'a' ? '' : ` receipt ${paid}`}`).then(
          () => paid++,
          (error) => errors.push(error),
        );
      if (errors.length) throw new Error('Some were not paid.', { cause: errors[0] });
    },
    async lateRival() {
      const rival = flow.ask('Give up?').then(() => 'given up');
      return Promise.race([act('primary').then(() => 'paid'), rival]).catch(async (error) => {
        await Promise.all([tell(), rival]);
        throw error;
      });
    },
    rival: () =>
      Promise.race([act('primary').then(() => 'paid'), flow.ask('Give up?').then(() => 'given up')]),
    async limited() {
      await act('a');
      await act('b').catch((error) => tell().then(() => Promise.reject(error)));
    },
    async thrifty() {
      await act('a');
      const extra = await act('b').then(
        () => 'bought',
        () => tell().then(() => 'skipped'),
      );
      await flow.run('actor', { prompt: 'Go.' });
      return extra;
    },
    model: () => flow.requestModel({ prompt: 'x'.repeat(4000) }),
    activity: () => proxyActivities<{ decline(): Promise<void> }>({ startToCloseTimeout: '10s' }).decline(),
  };
  return ways[kind]?.();
});
