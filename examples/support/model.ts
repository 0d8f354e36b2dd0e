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

function choose(): Model {
  if (process.env.OPENAI_API_KEY) return defineModel('openai:gpt-5');
  if (process.env.ANTHROPIC_API_KEY) return defineModel('anthropic:claude-sonnet-4-5');
  return scripted;
}

const chosen = choose();

export const isScripted = chosen === scripted;

/** Writes each reply in the ledger. An agent of your own needs only `model: 'openai:gpt-5'`. */
export const model: Model = {
  ...chosen,
  async request(request, options) {
    const reply = await chosen.request(request, options);
    record('model', `step ${options.step}`);
    return reply;
  },
};
