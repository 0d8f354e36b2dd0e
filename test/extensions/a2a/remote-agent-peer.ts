import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { AgentCard, Message, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from '@a2a-js/sdk';
import { LegacyJsonRpcTransportHandler } from '@a2a-js/sdk/compat/v0_3/server';
import {
  AgentEvent,
  type AgentExecutor,
  DefaultRequestHandler,
  InMemoryTaskStore,
  JsonRpcTransportHandler,
  ServerCallContext,
} from '@a2a-js/sdk/server';
import { onTestFinished } from 'vitest';

export async function listen(listener: RequestListener): Promise<string> {
  const server = createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export function cardFor(url: string, protocolVersion = '1.0') {
  return { name: 'peer', supportedInterfaces: [{ url, protocolBinding: 'JSONRPC', protocolVersion }] };
}

/** How a task goes on: with a question, a failure or its artifact's parts. Or there is no task, but a message. */
type Move = { ask: string } | { fail: string } | { parts: object[] } | { message: string };

/** A server made of the SDK's own parts, which starts a task for each message, also for one that is repeated. */
export async function startPeer(script: (heard: string[]) => Move | Promise<Move>, version = '1.0') {
  const seen = { heard: [] as string[], methods: [] as string[], cancelled: 0, loseReplies: 0 };
  const status = (taskId: string, contextId: string, state: string, words?: string) => {
    const message = words && { messageId: randomUUID(), role: 'ROLE_AGENT', parts: [{ text: words }] };
    const update = { taskId, contextId, status: { state: `TASK_STATE_${state}`, message } };
    return AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON(update));
  };
  const executor: AgentExecutor = {
    async execute({ taskId, contextId, userMessage, task }, bus) {
      seen.heard.push(String(userMessage.parts[0]?.content?.value));
      const coming = script(seen.heard);
      if ('message' in coming) {
        const message = { messageId: randomUUID(), role: 'ROLE_AGENT', parts: [{ text: coming.message }] };
        return bus.publish(AgentEvent.message(Message.fromJSON(message)));
      }
      // A task that is continued is shown as it stood, which is with its question.
      const fresh = { id: taskId, contextId, status: { state: 'TASK_STATE_WORKING' } };
      bus.publish(AgentEvent.task(task ?? Task.fromJSON(fresh)));
      const move = await coming;
      if ('ask' in move) return bus.publish(status(taskId, contextId, 'INPUT_REQUIRED', move.ask));
      if ('fail' in move) return bus.publish(status(taskId, contextId, 'FAILED', move.fail));
      const artifact = { artifactId: 'result', ...move };
      bus.publish(
        AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON({ taskId, contextId, artifact })),
      );
      bus.publish(status(taskId, contextId, 'COMPLETED'));
    },
    async cancelTask(taskId, bus) {
      seen.cancelled++;
      bus.publish(status(taskId, '', 'CANCELED'));
    },
  };
  const url: string = await listen(async (request, response) => {
    if (request.method === 'GET') return void response.end(JSON.stringify(cardFor(`${url}/rpc`, version)));
    const body = await text(request);
    seen.methods.push(JSON.parse(body).method);
    const reply = await transport.handle(body, new ServerCallContext());
    if (seen.loseReplies-- > 0) response.destroy();
    else response.end(JSON.stringify(reply));
  });
  const card = AgentCard.fromJSON(cardFor(`${url}/rpc`, version));
  const handler = new DefaultRequestHandler(card, new InMemoryTaskStore(), executor);
  const transport = new (version === '1.0' ? JsonRpcTransportHandler : LegacyJsonRpcTransportHandler)(
    handler,
  );
  return Object.assign(seen, { url });
}
