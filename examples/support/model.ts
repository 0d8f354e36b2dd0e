import { defineModel, type Model } from 'perdure';
import { scriptedModel } from 'perdure/testing';
import { record } from './ledger.js';

const scripted = scriptedModel([
  { calls: [{ name: 'look_up_order', args: { orderId: 'A-1042' } }] },
  { calls: [{ name: 'policies_read_text_file', args: { path: 'refunds.md' } }] },
  { calls: [{ name: 'refund', args: { orderId: 'A-1042', cents: 8000 } }] },
  ({ messages }) => {
    const result = messages.at(-1);
    return result?.role === 'tool' && result.outcome === 'success'
      ? { output: { reply: 'Sorry about the teapot. Your $80 is on its way back.', refundedCents: 8000 } }
      : { output: { reply: 'Sorry, this order could not be refunded.', refundedCents: 0 } };
  },
]);

/** PERDURE_MODEL is one id, or several separated by commas. Each later model is a fallback for the one before. */
function chosenIds(): string[] {
  const { PERDURE_MODEL = '', OPENAI_API_KEY, ANTHROPIC_API_KEY } = process.env;
  const named = PERDURE_MODEL.split(',').flatMap((id) => id.trim() || []);
  if (named.length) return named;
  if (OPENAI_API_KEY) return ['openai:gpt-6.1-sol'];
  return ANTHROPIC_API_KEY ? ['anthropic:claude-sonnet-5-5'] : [];
}

/** Records each reply in the ledger. An agent of your own needs only `model: 'openai:gpt-6.1-sol'`. */
function recorded(model: Model): Model {
  return {
    ...model,
    async request(request, options) {
      const reply = await model.request(request, options);
      record('model', `step ${options.step}`);
      return reply;
    },
  };
}

/** Empty when the scripted model is used. */
export const modelIds = chosenIds();

export const model = (modelIds.length ? modelIds.map((id) => defineModel(id)) : [scripted]).map(recorded);
