import type { ErrorCode } from 'perdure';
import { expect, test } from 'vitest';
import { type AfterError, afterError } from '../../src/activities/tool/after-error.js';

const [THREW, CUT_OFF] = [false, true];

// What happened, its code, whether it is retryable, whether it cut the attempt off, and then what follows
// for an ordinary tool and for a once tool that has been started.
test.each<[string, ErrorCode, boolean, boolean, AfterError, AfterError]>([
  ['the tool throws an error', 'tool_failed', true, THREW, 'run again', 'fail'],
  ['the tool throws StopRun', 'stopped', false, THREW, 'fail', 'fail'],
  ['its result cannot be stored', 'unserializable', false, THREW, 'fail', 'fail'],
  ['a request of its own reaches a limit', 'limit_exceeded', false, THREW, 'fail', 'fail'],
  ['it times out, or throws OutcomeUnknown', 'tool_failed', true, CUT_OFF, 'run again', 'ask a person'],
  ['its worker shuts down', 'interrupted', true, CUT_OFF, 'run again', 'ask a person'],
  ['the store is unavailable', 'store_unavailable', true, THREW, 'run again', 'ask a person'],
  ['the store refuses the worker', 'store_unavailable', false, THREW, 'run again', 'ask a person'],
  ['the run is cancelled', 'cancelled', false, CUT_OFF, 'stop', 'stop'],
  ['the run reaches its elapsed limit', 'limit_exceeded', false, CUT_OFF, 'stop', 'stop'],
])('when %s', (_, code, retryable, cutOff, ordinary, once) => {
  expect(afterError({ code, retryable, cutOff, inDoubt: false })).toBe(ordinary);
  expect(afterError({ code, retryable, cutOff, inDoubt: true })).toBe(once);
});
