import { expect, onTestFinished, test } from 'vitest';
import { createRun } from '../../src/activities/run/create.js';
import { hashOf, unpack } from '../../src/store/content/packing.js';
import { parseAttributes, stringifyAttributes } from '../../src/store/records/attributes.js';
import { calls, recordedResults } from '../../src/store/records/calls.js';
import { emittedEvents, relayOffset } from '../../src/store/records/events.js';
import {
  failureDeliveries,
  flowPositions,
  flowStepNumbers,
  replayChecklist,
  sourcePositions,
} from '../../src/store/records/flow-log.js';
import { inheritRecords } from '../../src/store/records/forks.js';
import { messageRefusals, turnResults } from '../../src/store/records/inbox.js';
import { replies, sideRequests, stepResults } from '../../src/store/records/replies.js';
import type { RunWriter } from '../../src/store/records/run-writer.js';
import { stateSnapshots, stateValues } from '../../src/store/records/state.js';
import { notifications, standingApprovals } from '../../src/store/records/waits.js';
import { openStore, type Store } from '../../src/store/store.js';

const failure = { code: 'tool_failed', message: 'No.' } as const;

async function writeOneOfEach(writer: RunWriter) {
  await replies.write(writer, 1, {
    attempts: 2,
    progress: { cachedResponses: ['a'], earlierRequests: ['b'] },
  });
  await stepResults.write(writer, 1, { stepResult: { head: 'h', usage: {} } });
  await sideRequests.write(
    writer,
    { step: 1, id: 'model/state/1' },
    { attempts: 1, progress: { writeId: 'w' } },
  );
  const progress = {
    cachedResults: ['a'],
    attemptsBeforeRetry: 1,
    inDoubt: 2,
    blockedByLimit: true as const,
  };
  await calls.write(writer, { step: 1, index: 0 }, { attempts: 1, progress, result: { failure } });
  await calls.write(writer, { step: 1, index: 1 }, { attempts: 1, progress: { inDoubt: 0 } });
  await recordedResults.write(writer, 'd', { results: ['a'], usedBy: ['c'] });
  await stateValues.write(writer, 'n', { blob: 'tenth' });
  for (const [step, blob] of [
    [10, 'tenth'],
    [9, 'ninth'],
    [1, 'first'],
  ] as const)
    await stateSnapshots.write(writer, { step, nameHash: 'n' }, { blob });
  await turnResults.write(writer, 1, { failure, usage: {} as never });
  await messageRefusals.write(writer, 'm', 'Too long.');
  await standingApprovals.write(writer, 'd', 'w_1');
  await notifications.write(
    writer,
    { waitId: 'w_1', notice: 3 },
    { attempts: 1, progress: { passed: ['a/0'] } },
  );
  await emittedEvents.write(writer, 'e', true);
  await relayOffset.write(writer, undefined, 7);
  await flowStepNumbers.write(writer, 'early', 1);
  await flowStepNumbers.write(writer, 'late', 10);
  await flowPositions.write(writer, 1, { delivered: { place: 1, usage: {} }, execution: 'x' });
  await sourcePositions.write(writer, 'd', { position: 4 });
  await replayChecklist.write(writer, undefined, { mustReplay: [1], afterFailure: [2], optional: [3] });
  await failureDeliveries.write(writer, { execution: 'x', ordinal: 2 }, 3);
}

async function storeWithRecords() {
  const store = await openStore(':memory:');
  onTestFinished(() => store.close());
  for (const id of ['source', 'fork']) await createRun(store, id, { agent: 'a', prompt: 'Go.' });
  await store.writeRun('source', writeOneOfEach);
  return store;
}

/** Each row as its attempts, its progress and its result. */
function rowsOf(store: Store, runId: string): Promise<Record<string, string>> {
  return store.read(async (db) => {
    const rows: Record<string, string> = {};
    for (const { key, attempts, progress, result } of await db
      .selectFrom('work')
      .selectAll()
      .where('run_id', '=', runId)
      .execute())
      rows[key] = `${attempts} ${progress}${result ? ` ${JSON.stringify(await unpack(db, result))}` : ''}`;
    return rows;
  });
}

const FAILURE = '{"failure":{"code":"tool_failed","message":"No."}';
const INHERITED_WHOLE = {
  '1/reply': '2 {"kept":["a"],"overtaken":["b"]}',
  '1/verdict': '1 {} {"verdict":{"head":"h","usage":{}}}',
  '1/side/model/state/1': '1 {"purchase":"w"}',
  '1/state/n': '1 {"blob":"first"}',
  '9/state/n': '1 {"blob":"ninth"}',
  '1/given': '1 {"given":{"place":1,"usage":{}},"execution":"x"}',
  'purpose/early': '1 {} 1',
};

test('each kind of record is stored with the key and the field names that released stores have', async () => {
  expect(await rowsOf(await storeWithRecords(), 'source')).toEqual({
    ...INHERITED_WHOLE,
    '1/call/0': `1 {"kept":["a"],"forgiven":1,"inDoubt":2,"refused":true} ${FAILURE}}`,
    '1/call/1': '1 {"inDoubt":0}',
    '10/state/n': '1 {"blob":"tenth"}',
    'state/n': '1 {"blob":"tenth"}',
    'recording/d': '0 {"results":["a"],"takers":["c"]}',
    'turn/1': `1 {} ${FAILURE},"usage":{}}`,
    [`refusal/${hashOf('m')}`]: '1 {} "Too long."',
    'trust/d': '1 {} "w_1"',
    'notified/w_1/3': '1 {"told":["a/0"]}',
    [`logged/${hashOf('e')}`]: '1 {} true',
    relayed: '7 {}',
    'purpose/late': '1 {} 10',
    'place/d': '0 {"place":4}',
    unclaimed: '0 {"due":[1],"aftermath":[2],"spare":[3]}',
    'delivery/x/2': '3 {}',
  });
});

test('a fork inherits the finished work of the earlier steps, and the state as they left it', async () => {
  const store = await storeWithRecords();
  await store.writeRun('fork', (writer) => inheritRecords(writer, 'source', 10));
  expect(await rowsOf(store, 'fork')).toEqual({
    ...INHERITED_WHOLE,
    '1/call/0': `1 {"inDoubt":0,"refused":true} ${FAILURE}}`,
    'state/n': '1 {"blob":"ninth"}',
  });
});

test("a run's attributes are read from, and written with, the names that released stores have", () => {
  const stored =
    '{"above":["r"],"retries":1,"settled":2,"started":true,"offered":"b","delegates":true,"speakers":[[3,"a"]],' +
    '"granted":{"requests":4},"grants":5,"mail":6,"standing":{"step":7},"course":{"place":8,"usage":{}},"flow":true}';
  const attributes = parseAttributes(stored);
  expect(attributes).toEqual({
    ancestors: ['r'],
    epoch: 1,
    lastClosedStep: 2,
    startHooksDone: true,
    offeredTools: 'b',
    hasChildren: true,
    handOffs: [[3, 'a']],
    raisedLimits: { requests: 4 },
    timesRaised: 5,
    messageCount: 6,
    previousOutput: { step: 7 },
    replayLog: { place: 8, usage: {} },
    flow: true,
  });
  expect(stringifyAttributes(attributes)).toBe(stored);
});
