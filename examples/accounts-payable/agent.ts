// Serve this with: perdure worker examples/accounts-payable/agent.ts
import { type Duration, defineAgent, defineTool } from 'perdure';
import { z } from 'zod';
import { email, slack } from './notifiers.js';
import { setting } from './settings.js';

async function post(url: string, body: object, idempotencyKey: string): Promise<{ id: string }> {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'idempotency-key': idempotencyKey },
    body: JSON.stringify(body),
  });
  if (!response.ok) throw new Error(`${url} answered with status ${response.status}.`);
  return z.object({ id: z.string() }).parse(await response.json());
}

const payInvoice = defineTool({
  name: 'pay_invoice',
  description: 'Pay an invoice by bank transfer.',
  input: z.object({ invoice: z.string(), vendor: z.string(), usd: z.int().positive() }),
  summary: ({ invoice, vendor, usd }) => `Pay $${usd} to ${vendor} for invoice ${invoice}.`,
  approvers: {
    count: 2,
    groups: ['finance'],
    excludeRequester: true,
    escalate: { after: (process.env.ESCALATE_AFTER ?? '4h') as Duration, groups: ['cfo'] },
  },
  execute: (payment, ctx) => post(`${setting('BANK_URL')}/transfers`, payment, ctx.idempotencyKey),
  compensate: (_payment, transfer, ctx) =>
    post(`${setting('BANK_URL')}/reversals`, { transfer: transfer.id }, ctx.idempotencyKey),
});

const recordPayment = defineTool({
  name: 'record_payment',
  description: 'Record a payment in the ledger.',
  input: z.object({ invoice: z.string(), transfer: z.string() }),
  policy: { attempts: 2 },
  execute: (entry, ctx) => post(`${setting('LEDGER_URL')}/entries`, entry, ctx.idempotencyKey),
});

export const payables = defineAgent({
  name: 'payables',
  model: 'openai:gpt-6.1-sol',
  instructions: 'Pay the invoice that you are given, and then record the payment in the ledger.',
  settings: { maxTokens: 1000 },
  tools: [payInvoice, recordPayment],
  capabilities: [slack.capability, email.capability],
  // A payment that cannot be recorded is reversed.
  compensateOn: 'failed',
});
