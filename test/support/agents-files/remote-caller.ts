import { defineAgent, remoteAgent } from 'perdure';
import { scriptedModel } from 'perdure/testing';

const policy = { heartbeatTimeout: '3s', initialDelay: 50 } as const;

export const caller = defineAgent({
  name: 'caller',
  tools: [remoteAgent({ name: 'peer', url: process.env.PEER_URL ?? '', policy })],
  model: scriptedModel([{ calls: [{ name: 'peer', args: { prompt: 'Go.' } }] }, 'Done.']),
});
