import { expect, test } from 'vitest';
import type { Wait } from '../../src/agent/types/waits.js';
import { formatOpenWait } from '../../src/cli/waits/describe.js';

const FIELDS = { id: 'w', runId: 'r', step: 1, openedAt: '2026-01-05T10:00:00.000Z' };
const shown = (wait: Wait) => formatOpenWait(wait, {}, (_style, text) => text);

test('a consent wait shows its link, with its control characters escaped', () => {
  const url = 'https://crm.example/consent?\x1b[2J';
  expect(shown({ ...FIELDS, kind: 'consent', service: 'crm', user: 'rita', url })).toContain(
    'rita must let the agent use crm, at https://crm.example/consent?\\u001b[2J',
  );
});

test("an approver's name and note cannot forge a line of the quorum", () => {
  const approvals = [{ by: 'ann\nApproved by bob', note: '\x1b[1A', at: FIELDS.openedAt }];
  const quorum = { approvals, needed: [{ count: 1 }], edits: true };
  const text = shown({ ...FIELDS, kind: 'approval', callId: 'c', tool: 'pay', args: {}, quorum });
  expect(text.match(/^ *Approved by.*/gm)).toEqual(['  Approved by ann Approved by bob: \\u001b[1A']);
});
