import { defineFlow, defineTool } from 'perdure';
import { z } from 'zod';

export const released: number[] = [];

const reserve = defineTool({
  name: 'reserve',
  input: z.object({ seat: z.int() }),
  local: true,
  approval: ({ seat }) => seat === 1,
  approvers: { count: 2 },
  execute: ({ seat }) => seat,
  compensate: (_, seat) => void released.push(seat),
});

export const defineBooking = ({ internal = false } = {}) =>
  defineFlow({
    name: 'book',
    workflow: new URL('./booking-flow.ts', import.meta.url),
    input: z.object({ seats: z.int(), needsConfirming: z.boolean().optional() }),
    steps: { reserve },
    compensateOn: 'failed',
    internal,
  });

export const booking = defineBooking();
