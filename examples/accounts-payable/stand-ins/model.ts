import type { Model, ModelRequest } from 'perdure';
import { scriptedModel } from 'perdure/testing';

const usage = { inputTokens: 500, outputTokens: 100, costUsd: 0.002 };

function invoiceIn({ messages }: ModelRequest) {
  const [, invoice = '', vendor = '', usd] =
    /invoice (\S+) from (\w+) for \$(\d+)/.exec(JSON.stringify(messages)) ?? [];
  return { invoice, vendor, usd: Number(usd) };
}

function transferIn({ messages }: ModelRequest): string {
  const result = messages.findLast((message) => message.role === 'tool');
  return Object(result?.content).id;
}

/** Pays the invoice in the prompt, and records the payment. A budget in dollars needs the model to have a price. */
export const model: Model = {
  ...scriptedModel([
    (request) => ({ usage, calls: [{ name: 'pay_invoice', args: invoiceIn(request) }] }),
    (request) => ({
      usage,
      calls: [
        {
          name: 'record_payment',
          args: { invoice: invoiceIn(request).invoice, transfer: transferIn(request) },
        },
      ],
    }),
    { usage, text: 'The invoice is paid and recorded.' },
  ]),
  price: { input: 2, output: 10 },
};
