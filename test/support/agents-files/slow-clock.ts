import { defineAgent, defineTool } from 'perdure';
import { scriptedModel } from 'perdure/testing';

// This process's clock is ten minutes behind.
globalThis.Date = new Proxy(Date, {
  construct: (Real, args) => Reflect.construct(Real, args.length ? args : [Real.now() - 600_000]),
  get: (Real, name) => (name === 'now' ? () => Real.now() - 600_000 : Reflect.get(Real, name)),
});

export const clerk = defineAgent({
  name: 'clerk',
  model: scriptedModel([{ calls: [{ name: 'pay' }] }, 'Done.']),
  tools: [defineTool({ name: 'pay', approval: true, execute: () => 'Paid.' })],
  waits: { expiresAfter: '5m' },
});
