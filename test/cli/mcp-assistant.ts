import { Client, type ClientOptions } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import type { TestEnvironment } from 'perdure/testing';
import { onTestFinished } from 'vitest';
import { CLI, PATIENT, variablesOf } from '../support/worker-processes.js';

/** Starts `perdure mcp`, and connects an MCP client to it until the test ends. */
export async function assistant(
  place: TestEnvironment['options'],
  flags: string[] = [],
  options?: ClientOptions,
) {
  const transport = new StdioClientTransport({
    command: process.execPath,
    args: [CLI, 'mcp', ...flags],
    env: { ...(process.env as Record<string, string>), ...variablesOf(place) },
    cwd: place.home,
    stderr: 'pipe',
  });
  const seen = { stderr: '', errors: [] as Error[], progress: [] as unknown[], changes: 0 };
  transport.stderr?.on('data', (chunk) => {
    seen.stderr += chunk;
  });
  const client = new Client({ name: 'desk', version: '1' }, options);
  client.onerror = (error) => seen.errors.push(error);
  client.setNotificationHandler('notifications/tools/list_changed', () => void seen.changes++);
  onTestFinished(() => client.close());
  await client.connect(transport, PATIENT);

  async function use(name: string, args: Record<string, unknown> = {}) {
    const onprogress = ({ message }: { message?: string }) => seen.progress.push(message);
    const { content, isError } = await client.callTool(
      { name, arguments: args },
      { timeout: 180_000, onprogress },
    );
    const text = content[0]?.type === 'text' ? content[0].text : '';
    return { ...JSON.parse(text), isError, size: text.length };
  }
  const tools = async () => (await client.listTools()).tools;
  return { use, tools, seen, names: async () => (await tools()).map(({ name }) => name) };
}
