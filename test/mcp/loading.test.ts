import { expect, it, vi } from 'vitest';
import { host } from '../support/mcp-host.js';

const loaded = vi.hoisted(() => vi.fn());
vi.mock('@modelcontextprotocol/client', (original) => {
  loaded();
  return original();
});

it('loads the MCP SDK only when tools are first listed', async () => {
  const { list } = host({ command: 'perdure-absent', optional: true });
  expect(loaded).not.toHaveBeenCalled();
  await list();
  expect(loaded).toHaveBeenCalled();
});
