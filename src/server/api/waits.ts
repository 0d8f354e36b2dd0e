import { z } from 'zod';
import type { DecisionResult } from '../../client/types.js';
import { answerShape, decide } from '../decisions.js';
import { labelsFor, labelsQuery, pageQuery, pageShape, visiblePage } from '../pages.js';
import { decisionShape, STATES, waitShape } from '../response-schemas.js';
import { ok, route } from '../route.js';

const HTTP_STATUS: Record<DecisionResult['status'], number> = {
  ...{ applied: 200, queued: 202, 'unknown-wait': 404, invalid: 422 },
  ...{ 'already-decided': 409, expired: 409, closed: 409 },
};

const outcome = (...statuses: [string, ...string[]]) => z.object({ status: z.enum(statuses) });

export const WAIT_ROUTES = [
  route({
    method: 'GET',
    path: '/v1/waits',
    id: 'listWaits',
    summary: 'List the open waits, oldest first',
    role: 'view',
    query: z.strictObject({ metadata: labelsQuery, ...pageQuery }),
    replies: ok('A page of waits.', pageShape(waitShape)),
    async handle({ access, client, request, query: { metadata: asked, ...page } }) {
      if (page.after !== undefined) await access.wait(page.after);
      const metadata = labelsFor(access, asked);
      return visiblePage(
        page,
        request.signal,
        (next) => client.waits({ ...next, metadata }),
        (wait) => access.sees(wait),
      );
    },
  }),
  route({
    method: 'GET',
    path: '/v1/waits/{wait}',
    id: 'showWait',
    summary: 'Show a wait, and its decision if it has one',
    role: 'view',
    replies: ok('The wait.', waitShape),
    handle: async ({ access, params }) => (await access.wait(params.wait)).wait,
  }),
  route({
    method: 'POST',
    path: '/v1/waits/{wait}/decision',
    id: 'decideWait',
    summary: 'Approve, deny, answer or abort. The role run suffices only for a call to an offered tool',
    role: ['approve', 'run'],
    body: answerShape,
    replies: {
      200: {
        description: 'It is the decision.',
        schema: outcome('applied').extend({ decision: decisionShape }),
      },
      202: { description: 'Temporal has it, and no worker has judged it yet.', schema: outcome('queued') },
      409: {
        description: 'It came too late. If another decision came first, that one is given.',
        schema: outcome('already-decided', 'expired', 'closed').extend({
          decision: decisionShape.optional(),
          state: z.enum(STATES).optional(),
        }),
      },
      422: {
        description: 'It does not fit the wait, which is still open.',
        schema: outcome('invalid').extend({ reason: z.string() }),
      },
    },
    async handle({ access, params, body }) {
      const result = await decide(access, params.wait, body);
      return Response.json(result, { status: HTTP_STATUS[result.status] });
    },
  }),
];
