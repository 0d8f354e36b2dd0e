import { z } from 'zod';
import type { DecisionResult } from '../../client/types.js';
import { answerSchema, decideWait } from '../decisions.js';
import { labelsFor, labelsQuery, pageQuery, pageSchema, visiblePage } from '../pages.js';
import { decisionSchema, neededSchema, RUN_STATES, waitSchema } from '../response-schemas.js';
import { ok, route } from '../route.js';

const HTTP_STATUS: Record<DecisionResult['status'], number> = {
  applied: 200,
  queued: 202,
  'unknown-wait': 404,
  invalid: 422,
  'already-decided': 409,
  expired: 409,
  closed: 409,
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
    responses: ok('A page of waits.', pageSchema(waitSchema)),
    async handle({ access, client, request, query: { metadata: requested, ...page } }) {
      if (page.after !== undefined) await access.wait(page.after);
      const metadata = labelsFor(access, requested);
      return visiblePage(
        page,
        request.signal,
        (next) => client.waits({ ...next, metadata, confirm: ({ id }) => access.canSee({ runId: id }) }),
        (wait) => access.canSee(wait),
      );
    },
  }),
  route({
    method: 'GET',
    path: '/v1/waits/{wait}',
    id: 'showWait',
    summary: 'Show a wait, and its decision if it has one',
    role: 'view',
    responses: ok('The wait.', waitSchema),
    handle: async ({ access, params }) => (await access.wait(params.wait)).wait,
  }),
  route({
    method: 'POST',
    path: '/v1/waits/{wait}/decision',
    id: 'decideWait',
    summary: 'Approve, deny, answer or abort. The role start suffices only for an offered tool or a consent',
    role: ['approve', 'start'],
    body: answerSchema,
    responses: {
      200: {
        description: 'It is the decision or, with `partial`, one of the approvals that the call needs.',
        schema: outcome('applied').extend({ decision: decisionSchema, needed: neededSchema.optional() }),
      },
      202: { description: 'Temporal has it, and no worker has judged it yet.', schema: outcome('queued') },
      409: {
        description: 'It came too late. If another decision came first, that one is given.',
        schema: outcome('already-decided', 'expired', 'closed').extend({
          decision: decisionSchema.optional(),
          state: z.enum(RUN_STATES).optional(),
        }),
      },
      422: {
        description: 'It does not fit the wait, which is still open.',
        schema: outcome('invalid').extend({ reason: z.string() }),
      },
    },
    async handle({ access, params, body }) {
      const result = await decideWait(access, params.wait, body);
      return Response.json(result, { status: HTTP_STATUS[result.status] });
    },
  }),
];
