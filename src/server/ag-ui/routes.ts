import { followChat } from '../chat/follow.js';
import { applyChatRequest, RUN_ID_HEADER } from '../chat/thread.js';
import { route } from '../route.js';
import { sseFrame } from '../streams.js';
import { type AgUiEvent, EventWriter } from './events.js';
import { agUiInputSchema, toChatRequest } from './input.js';
import { readLoggedTexts } from './logged-texts.js';

export const AG_UI_ROUTES = [
  route({
    method: 'POST',
    path: '/v1/agents/{agent}/ag-ui',
    id: 'runAgUi',
    summary: "Take a turn of the caller's conversation with an agent, over AG-UI",
    role: 'start',
    body: agUiInputSchema,
    responses: {
      200: {
        description: `AG-UI's events, until the turn ends or needs an answer. The header ${RUN_ID_HEADER} names the run.`,
        type: 'text/event-stream',
      },
    },
    async handle(ctx) {
      const plan = await applyChatRequest(ctx, toChatRequest(ctx.params.agent, ctx.body));
      const writer = new EventWriter(ctx.body, (keys) => readLoggedTexts(ctx.client, plan, keys));
      return ctx.stream({
        headers: { [RUN_ID_HEADER]: plan.runId },
        async *frames(signal) {
          yield sseFrame(writer.started());
          for await (const update of followChat(ctx.client, plan, signal))
            for await (const event of writer.write(update)) yield sseFrame(event);
        },
        failed: ({ code, message }) => sseFrame({ type: 'RUN_ERROR', code, message } satisfies AgUiEvent),
      });
    },
  }),
];
